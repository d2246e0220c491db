"""CMA-ES, restarted with twice the population each time that it has converged.

The update is that of Hansen, "The CMA evolution strategy: a tutorial", 2016, with negative weights.
The restarts are from Auger and Hansen, CEC 2005. A Cholesky factor stands in for the matrix's root,
as in Krause, Arbonès and Igel, NeurIPS 2016. It works in the unit cube, mirrored at its walls.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.context import Context
from jaxswarm.core.evaluation import Evaluation, Rank
from jaxswarm.core.protocol import State
from jaxswarm.support import checks

_DOUBLINGS = 6  # as many as a competition's budget pays for
_ROUNDINGS = 50  # values or points that are fewer apart count as the same
_WIDEST = 1 / 3  # a deviation beyond this share of the box only samples its mirror images


class Distribution(NamedTuple):
    mean: jax.Array
    step: jax.Array  # sigma
    covariance: jax.Array
    factor: jax.Array
    path: jax.Array  # of the mean, for the covariance
    whitened_path: jax.Array  # for the step
    age: jax.Array


class Watch(NamedTuple):
    """A value, and the generations for which it has stood."""

    rank: Rank
    age: jax.Array


class Strategy(NamedTuple):
    position: jax.Array
    normals: jax.Array  # from which it was drawn
    distribution: Distribution
    record: Watch  # the best since the restart
    level: Watch  # the best of each generation, while that is the same
    size: jax.Array
    largest: jax.Array
    restarts: jax.Array


class Rates(NamedTuple):
    """The tutorial's Table 1."""

    weights: jax.Array
    mass: jax.Array  # mu_eff
    path: jax.Array  # c_c
    whitened_path: jax.Array  # c_sigma
    damping: jax.Array
    rank_one: jax.Array
    rank_mu: jax.Array

    @classmethod
    def of(cls, n: int, size: jax.Array, columns: int) -> "Rates":
        place = jnp.arange(1.0, columns + 1)
        raw = jnp.where(place <= size, jnp.log((size + 1) / 2 / place), 0)
        good, bad = jnp.maximum(raw, 0), jnp.maximum(-raw, 0)
        good, bad = good / good.sum(), bad / bad.sum()
        mass, bad_mass = 1 / (good @ good), 1 / (bad @ bad)
        one = 2 / ((n + 1.3) ** 2 + mass)
        mu = jnp.minimum(1 - one, 2 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass))
        limits = [1 + one / mu, 1 + 2 * bad_mass / (mass + 2), (1 - one - mu) / (n * mu)]
        whitened = (mass + 2) / (n + mass + 5)
        damping = 1 + 2 * jnp.maximum(0, jnp.sqrt(jnp.abs(mass - 1) / (n + 1)) - 1) + whitened
        path = (4 + mass / n) / (n + 4 + 2 * mass / n)
        return cls(good - jnp.array(limits).min() * bad, mass, path, whitened, damping, one, mu)


class CmaEs(Algorithm):
    particles: int | None = None  # the most that restarts may come to
    population: int | None = None  # at first
    sigma: float = 0.3  # the first deviation, as a share of the box

    narrows = True

    def __post_init__(self) -> None:
        for name in ("particles", "population"):
            if getattr(self, name) is not None:
                self._whole(name, 2)
        checks.number("sigma", self.sigma, 1e-12, 1)

    def size_at_start(self, variables: int) -> int:
        wanted = self.population or 4 + int(3 * math.log(variables))
        return min(wanted, self.particles or wanted)

    def default_particles(self, variables: int) -> int:
        return self.size_at_start(variables) * 2**_DOUBLINGS

    def start(self, position: jax.Array, context: Context) -> Strategy:
        zero = jnp.int32(0)
        unseen = Watch(Rank(jnp.array(jnp.inf), jnp.array(jnp.inf)), zero)
        sizes = jnp.int32(self.size_at_start(len(position))), jnp.int32(self.batch)
        first = self.around(jnp.zeros(len(position)))
        return Strategy(position, jnp.ones_like(position), first, unseen, unseen, *sizes, zero)

    def around(self, mean: jax.Array) -> Distribution:
        unit, rest = jnp.eye(len(mean)), jnp.zeros_like(mean)
        return Distribution(mean, rest[0] + self.sigma, unit, unit, rest, rest, jnp.int32(0))

    def update(self, search: Strategy, evaluation: Evaluation, context: Context) -> Strategy:
        order, width = evaluation.rank.order(), context.upper - context.lower
        best = jax.tree.map(lambda values: values[order[0]], evaluation.rank)
        learnt = adapted(search.distribution, search.normals[:, order], search.size)
        search = _watching(search, best)._replace(distribution=learnt)

        # The first points are the engine's, and the best of them is where the search begins.
        is_first = context.step == 1
        restarts = ~is_first & _has_converged(search)
        leader = (search.position[:, order[0], None] - context.lower) / jnp.where(width, width, 1)
        anywhere = context.random.uniform("restart", learnt.mean.shape)
        fresh = self.start(search.position, context)._replace(
            distribution=self.around(jnp.where(is_first, leader[:, 0], anywhere)),
            size=jnp.minimum(search.size * (1 + restarts), search.largest),
            largest=search.largest,
            restarts=search.restarts + restarts,
        )
        search = jax.tree.map(lambda a, b: jnp.where(is_first | restarts, a, b), fresh, search)

        normals = context.random.normal("sample", search.normals.T.shape).T
        mean, step, _, factor = search.distribution[:4]
        unit = mean[:, None] + step * factor @ normals
        mirrored = jnp.abs(unit - 2 * jnp.round(unit / 2))
        position = jnp.minimum(context.lower + width * mirrored, context.upper)
        return search._replace(position=position, normals=normals)

    def stats(self, state: State) -> dict[str, jax.Array]:
        return {"restarts": state.search.restarts}


def adapted(old: Distribution, normals: jax.Array, size: jax.Array) -> Distribution:
    """From the sample's normal numbers, best first."""
    n = len(old.mean)
    rates = Rates.of(n, size, normals.shape[1])
    moves, good = old.factor @ normals, jnp.maximum(rates.weights, 0)

    def cumulated(path: jax.Array, rate: jax.Array, move: jax.Array) -> jax.Array:
        return (1 - rate) * path + jnp.sqrt(rate * (2 - rate) * rates.mass) * move

    whitened = cumulated(old.whitened_path, rates.whitened_path, normals @ good)
    length = jnp.linalg.norm(whitened) / (math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2)))
    filled = jnp.sqrt(1 - (1 - rates.whitened_path) ** (2.0 * (old.age + 1)))
    is_steady = length / filled < 1.4 + 2 / (n + 1)  # or the step is still growing
    path = cumulated(old.path, rates.path, is_steady * (moves @ good))

    weights = jnp.where(good > 0, good, rates.weights * n / jnp.sum(normals**2, axis=0))
    paused = ~is_steady * rates.path * (2 - rates.path)
    kept = 1 - rates.rank_one * (1 - paused) - rates.rank_mu * rates.weights.sum()
    covariance = kept * old.covariance + rates.rank_one * jnp.outer(path, path)
    covariance += rates.rank_mu * (moves * weights) @ moves.T
    step = old.step * jnp.exp(rates.whitened_path / rates.damping * (length - 1))
    step = jnp.minimum(step, _WIDEST / jnp.sqrt(jnp.diag(covariance).mean()))
    mean, factor = old.mean + old.step * (moves @ good), jnp.linalg.cholesky(covariance)
    return Distribution(mean, step, covariance, factor, path, whitened, old.age + 1)


def _watching(search: Strategy, best: Rank) -> Strategy:
    def renewed(watch: Watch, is_news: jax.Array) -> Watch:
        rank = jax.tree.map(lambda new, old: jnp.where(is_news, new, old), best, watch.rank)
        return Watch(rank, jnp.where(is_news, 0, watch.age + 1))

    pair = jnp.array(best), jnp.array(search.level.rank)
    is_level = jnp.isclose(*pair, rtol=_ROUNDINGS * jnp.finfo(best.fun.dtype).eps, atol=0).all()
    record = renewed(search.record, best.beats(search.record.rank))
    return search._replace(record=record, level=renewed(search.level, ~is_level))


def is_sound(now: Distribution) -> jax.Array:
    """Whether its matrix is regular, and its points would differ."""
    rounding, pivots = jnp.finfo(now.step.dtype).eps, jnp.diag(now.factor)
    is_regular = pivots.min() ** 2 > rounding * pivots.max() ** 2  # false for NaN
    return is_regular & (now.step * jnp.sqrt(jnp.diag(now.covariance).max()) > rounding)


def _has_converged(search: Strategy) -> jax.Array:
    """Whether values or points no longer differ, the matrix is singular, or nothing is found."""
    n = len(search.position)
    is_flat = search.level.age > 10 + 30 * n / search.size
    is_stagnant = search.record.age > 100 + 100 * n**1.5 / search.size
    return ~is_sound(search.distribution) | is_flat | is_stagnant
