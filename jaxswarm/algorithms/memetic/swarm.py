"""The swarm of `memetic`. It may be larger than a batch, which is drawn from it at random.

A particle at x, with a scale F that follows the rate of success, tries

    x + inertia * drift + F (guide - x) + F (a good position - any personal best)

A success moves the particle that has waited longest, however good its place was, as in L-SRTDE
(Stanovov and Semenkin, 2024). So nothing holds the swarm in a local optimum, and it feels the broad
slope beneath. The personal bests are its archive. Tournaments take the place of sorting.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.context import Context
from jaxswarm.core.evaluation import Evaluation
from jaxswarm.core.part import Part
from jaxswarm.core.random import below
from jaxswarm.parts.constraints import Values, penalised
from jaxswarm.parts.epc import EquivalentPenalty
from jaxswarm.parts.order import counts
from jaxswarm.parts.schedules import Coefficient, check_coefficient, current
from jaxswarm.xla import fusion
from jaxswarm.xla.forms import choose

LEAST_PARTICLES = 4  # a parent, and the three others that its move needs
INFORMANTS, PEERS = 9, 3  # the tournaments for the guide and for the good position
# F without any success, what it can gain, and how soon. Below 0.5 the swarm contracts by itself.
LEAST_SCALE, SCALE_RANGE, SCALE_RESPONSE = 0.365, 0.265, 4.2
CROSSOVER_SPREAD, CROSSOVER_LEARNING = 0.17, 0.085  # to either side of its mean; in a generation
# Of its logarithm, in a batch. A coefficient that jumps drives the swarm to the nearest feasible
# region, and a steady one lets it cross to the best.
PENALTY_LEARNING = 0.1
REBOUND = 4.0  # a move that leaves the box lands within this many of its lengths from the wall
_COMPARED = 128  # particles, up to which the successes are lined up by comparing all pairs


class Places(NamedTuple):
    x: jax.Array  # in rows, which a CPU picks far sooner than columns
    values: Values


class Flock(NamedTuple):
    position: jax.Array  # the batch of trials
    rivals: Values  # what each of them has to match
    crossovers: jax.Array  # the share of the variables that each was to change
    places: Places  # a ring, which is overwritten from `oldest` on
    bests: Places
    oldest: jax.Array
    count: jax.Array  # of the particles that are alive
    success: jax.Array  # the share of trials that succeed
    crossover: jax.Array  # the mean among those
    centre: jax.Array
    trail: jax.Array  # where the centre was a generation ago
    penalty: jax.Array  # the coefficient


class Flight(Part):
    """How a `Flock` moves."""

    particles: int
    inertia: Coefficient
    cognitive: Coefficient
    social: Coefficient
    mutation_rate: Coefficient
    constraints: EquivalentPenalty

    def __post_init__(self) -> None:
        self._whole("particles", LEAST_PARTICLES)
        for name in ("inertia", "cognitive", "social"):
            check_coefficient(name, getattr(self, name))
        check_coefficient("the mutation rate", self.mutation_rate, 0, 1)

    def start(self, position: jax.Array, capacity: int, count: Any, context: Context) -> Flock:
        unseen, one = jnp.full(capacity, np.inf, position.dtype), jnp.ones((), position.dtype)
        empty = Places(jnp.zeros((capacity, len(position)), position.dtype), Values(unseen, unseen))
        rivals, centre = Values(*[unseen[: self.particles]] * 2), jnp.mean(position, axis=1)
        return Flock(
            position=position,
            rivals=rivals,
            crossovers=jnp.ones_like(rivals.fun),
            places=empty,
            bests=empty,
            oldest=jnp.zeros((), np.int32),
            count=count,
            success=one / 2,
            crossover=one,
            centre=centre,
            trail=centre,
            penalty=self.constraints.init(context),
        )

    def admit(
        self, flock: Flock, evaluation: Evaluation, own: Any, is_new: jax.Array, context: Context
    ) -> tuple[Flock, jax.Array]:
        """Take in the trials that are its `own`, and all of them while the swarm `is_new`. Also
        says whether a personal best has improved."""
        real, trials = flock.centre.dtype, flock.position.T
        values = jax.lax.stop_gradient(Values(evaluation.fun, evaluation.violation))
        judged = choose(own & ~is_new, values, Values(np.inf, np.inf))  # type: ignore[arg-type]
        penalty = self._penalty(flock.penalty, judged, flock.rivals, context)
        matched = penalised(values, penalty).fun <= penalised(flock.rivals, penalty).fun
        succeeded = is_new | (own & matched)
        tried, successes = counts(own, succeeded)

        # They go to a window of the ring, within which the last of a lap wrap around.
        first = jnp.minimum(flock.oldest, flock.count - self.particles)
        turn = (np.arange(self.particles, dtype=np.int32) + first - flock.oldest) % self.particles
        arrivals, moves = _rows(Places(trials, values), _nth(succeeded, turn)), turn < successes
        places, bests = (_window(ring, first, self.particles) for ring in flock[3:5])
        is_better = penalised(arrivals.values, penalty).fun < penalised(bests.values, penalty).fun
        improves = moves & (is_new | is_better | (bests.values.fun == np.inf))

        rate = self.particles / flock.count.astype(real)  # of a generation
        weights = succeeded.astype(real) / jnp.maximum(successes, 1).astype(real)
        pull = jnp.minimum(2 * successes.astype(real) / flock.count.astype(real), 1)
        centre = flock.centre + pull * (weights @ trials - flock.centre)
        success = flock.success + rate * (successes / jnp.maximum(tried, 1) - flock.success)
        learnt = CROSSOVER_LEARNING * rate * (weights @ (flock.crossovers - flock.crossover))
        return flock._replace(
            places=_written(flock.places, _either(moves, arrivals, places), first),
            bests=_written(flock.bests, _either(improves, arrivals, bests), first),
            oldest=(flock.oldest + successes) % flock.count,
            success=jnp.where(is_new, 0.5, success),
            crossover=jnp.where(is_new, 1, flock.crossover + learnt),
            centre=centre,
            trail=jnp.where(is_new, centre, flock.trail + rate * (centre - flock.trail)),
            penalty=jnp.where(is_new, self.constraints.init(context), penalty),
        ), jnp.any(moves & (is_new | is_better))

    def _penalty(self, last: jax.Array, new: Values, old: Values, context: Context) -> jax.Array:
        *_, found = self.constraints.rank(last, new, old, context)
        found = jnp.clip(found, jnp.finfo(last.dtype).tiny, self.constraints.init(context))
        eased = last * jnp.exp(PENALTY_LEARNING * (jnp.log(found) - jnp.log(last)))
        return jax.lax.stop_gradient(jnp.where(last < self.constraints.init(context), eased, found))

    def breed(self, flock: Flock, context: Context) -> Flock:
        """Draw the next trials."""
        places, bests, size = flock.places, flock.bests, len(flock.centre)
        lots = context.random.uniform("lots", (3 + PEERS + INFORMANTS + 4, self.particles))
        drawn, (choice, kind, spread, forced) = below(lots[:-4], flock.count), lots[-4:]
        parent, base = drawn[0], drawn[2]

        def winner(ring: Places, entrants: jax.Array, sign: int = 1) -> jax.Array:
            scores = sign * penalised(_rows(ring.values, entrants), flock.penalty).fun
            return _least(scores, entrants)

        cognitive, social = (jnp.abs(current(c, context)) for c in (self.cognitive, self.social))
        is_own = choice * (cognitive + social) < cognitive
        guide = jnp.where(is_own, parent, winner(bests, drawn[-INFORMANTS:]))
        x, peer = _rows(places.x, parent), _rows(places.x, winner(places, drawn[3 : 3 + PEERS]))
        scale = LEAST_SCALE + SCALE_RANGE * jnp.tanh(SCALE_RESPONSE * flock.success)
        drift = current(self.inertia, context) * (flock.centre - flock.trail)[None]
        velocity = drift + scale * (_rows(bests.x, guide) - x + peer - _rows(bests.x, base))

        rate = jnp.clip(flock.crossover + CROSSOVER_SPREAD * (2 * spread - 1), 0, 1)
        rate = jnp.where(kind < current(self.mutation_rate, context), rate, 1)
        chance, depth = context.random.uniform_pair("crossover", x.shape)
        is_forced = np.arange(size, dtype=np.int32)[None] == below(forced, size)[:, None]
        trial = x + jnp.where((chance < rate[:, None]) | is_forced, velocity, 0)
        lower, upper = context.lower.T, context.upper.T
        depth *= jnp.minimum(REBOUND * jnp.abs(velocity), upper - lower)
        trial = jnp.where(
            trial < lower, lower + depth, jnp.where(trial > upper, upper - depth, trial)
        )
        return flock._replace(
            position=fusion.once(fusion.clamp(trial, lower, upper)).T,
            # The worse of its parent and another, or a rugged landscape would stop all turnover.
            rivals=_rows(places.values, winner(places, drawn[:2], sign=-1)),
            crossovers=rate,
        )


def _nth(mask: jax.Array, n: jax.Array) -> jax.Array:
    """The places of these true entries, counted from 0. Past the last, any place."""
    so_far = jnp.cumsum(mask[:-1], dtype=np.int32)
    if len(mask) > _COMPARED:
        return jnp.searchsorted(so_far, n, side="right")
    return jnp.sum(so_far[:, None] <= n[None], axis=0, dtype=np.int32)


def _least(scores: jax.Array, entrants: jax.Array) -> jax.Array:
    """In each column, the entrant with the least score."""
    least, winner = scores[0], entrants[0]
    for score, entrant in zip(scores[1:], entrants[1:], strict=True):
        least, winner = (
            jnp.where(score < least, score, least),
            jnp.where(score < least, entrant, winner),
        )
    return fusion.once_whole(winner)


def _rows(arrays: Any, index: jax.Array) -> Any:
    unsigned = index.astype(np.uint32)
    return jax.tree.map(lambda array: array.at[unsigned].get(mode="promise_in_bounds"), arrays)


def _either(condition: jax.Array, a: Places, b: Places) -> Places:
    return Places(jnp.where(condition[:, None], a.x, b.x), choose(condition, a.values, b.values))


def _window(ring: Places, first: jax.Array, length: int) -> Places:
    first = first.astype(np.uint32)
    return jax.tree.map(lambda array: jax.lax.dynamic_slice_in_dim(array, first, length), ring)


def _written(ring: Places, window: Places, first: jax.Array) -> Places:
    first = first.astype(np.uint32)
    return jax.tree.map(
        lambda array, rows: jax.lax.dynamic_update_slice_in_dim(array, rows, first, 0), ring, window
    )
