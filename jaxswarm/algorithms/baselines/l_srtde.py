"""L-SRTDE: differential evolution whose step follows its rate of success.

Stanovov and Semenkin, "Success rate-based adaptive differential evolution L-SRTDE for CEC 2024
competition", CEC 2024. It keeps the newest successes, and the best ever. Any of the newest, x,
breeds by

    v = x + F (one of the very best - x) + F (one of the newest, by rank - any of the best)

In the paper each success can breed at once, which speeds it along a valley. Here a generation is
evaluated in four batches, and that keeps the effect.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.baselines import evolution
from jaxswarm.algorithms.baselines.evolution import rows
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.context import Context
from jaxswarm.core.evaluation import Evaluation, Rank
from jaxswarm.support import checks

_SCALE_SPREAD, _RATE_SPREAD = 0.02, 0.05


class Members(NamedTuple):
    x: jax.Array
    rank: Rank


class Entries(NamedTuple):
    """How each of the newest came in during this generation, if it did."""

    is_fresh: jax.Array
    rate: jax.Array
    gain: jax.Array


class Populations(NamedTuple):
    position: jax.Array  # a batch of trials
    parent: jax.Array  # of each, among the newest
    rate: jax.Array  # the share of its variables that each trial changed
    newest: Members  # a ring, which is overwritten from `oldest` on
    oldest: jax.Array
    entries: Entries
    order: jax.Array  # of the newest, best first, as the generation began
    top: Members  # best first
    success: jax.Array  # the share of the last generation's trials that entered
    memory: jax.Array  # means of CR
    updates: jax.Array  # of the memory, whose entries are renewed in turn
    size: jax.Array  # of a batch
    first_size: jax.Array


class LSrtde(Algorithm):
    particles: int | None = None  # in a batch, so the population is `batches` times as large
    batches: int = 4
    memory: int = 5
    pressure: float = 3.0  # the best of the newest is e**pressure times as likely as the worst

    narrows = True

    def __post_init__(self) -> None:
        self._whole("batches", 1)
        self._whole("memory", 1)
        if self.particles is not None:
            self._whole("particles", self.least_size)
        checks.number("pressure", self.pressure, 0.01)

    @property
    def least_size(self) -> int:
        return -(-evolution.LAST_SIZE // self.batches)

    def default_particles(self, variables: int) -> int:
        return -(-20 * variables // self.batches)

    def start(self, position: jax.Array, context: Context) -> Populations:
        length, size = self.batch * self.batches, jnp.int32(self.batch)
        unseen, places = jnp.full(length, jnp.inf), jnp.arange(length, dtype=jnp.int32)
        members = Members(jnp.tile(position.T, (self.batches, 1)), Rank(unseen, unseen))
        return Populations(
            position=position,
            parent=places[: self.batch],
            rate=jnp.ones(self.batch),
            newest=members,
            oldest=jnp.int32(0),
            entries=Entries(places < 0, jnp.zeros(length), jnp.zeros(length)),
            order=places,
            top=members,
            success=jnp.array(0.5),
            memory=jnp.ones(self.memory),
            updates=jnp.int32(0),
            size=size,
            first_size=size,
        )

    def update(self, search: Populations, evaluation: Evaluation, context: Context) -> Populations:
        search = self.admit(search, evaluation.rank, is_first=context.step <= self.batches)
        has_ended = context.step % self.batches == 0
        search = jax.lax.cond(has_ended, lambda s: self.renew(s, context), lambda s: s, search)
        return self.breed(search, context)

    def admit(self, search: Populations, rank: Rank, is_first: jax.Array) -> Populations:
        """Each success takes the place of the oldest, whatever that is worth."""
        parents, length = rows(search.newest.rank, search.parent), len(search.order)
        succeeded = (is_first | ~parents.beats(rank)) & (jnp.arange(self.batch) < search.size)
        living = self.batches * search.size
        ends = search.oldest + jnp.cumsum(succeeded, dtype=jnp.int32)
        slots = jnp.where(succeeded, (ends - 1) % living, length)
        entries = Entries(succeeded, search.rate, ~is_first * evolution.gain(parents, rank))
        newest, entries = jax.tree.map(
            lambda old, new: old.at[slots].set(new, mode="drop"),
            (search.newest, search.entries),
            (Members(search.position.T, rank), entries),
        )
        return search._replace(newest=newest, entries=entries, oldest=ends[-1] % living)

    def renew(self, search: Populations, context: Context) -> Populations:
        """At a generation's end: learn from its successes, and let the worst go."""
        is_fresh, rates, gains = search.entries
        is_due = jnp.any(gains > 0) & (jnp.arange(self.memory) == search.updates % self.memory)
        learnt = (search.memory + evolution.lehmer_mean(rates, gains, otherwise=1.0)) / 2
        success = is_fresh.sum() / (self.batches * search.size)

        planned = evolution.shrunk(self.batches * search.first_size, context) / self.batches
        size = jnp.maximum(jnp.round(planned), self.least_size).astype(jnp.int32)
        length, living = len(is_fresh), self.batches * size
        fresh = search.newest._replace(rank=evolution.only(is_fresh, search.newest.rank))
        both = jax.tree.map(lambda *pair: jnp.concatenate(pair), fresh, search.top)
        top = rows(both, both.rank.order()[:length])

        # The ring closes up over the worst of the newest.
        order = search.newest.rank.order()
        stays = evolution.writers(order, length) < living
        place = jnp.cumsum(stays, dtype=jnp.int32) - 1
        newest = rows(search.newest, evolution.writers(jnp.where(stays, place, length), length))
        is_living = jnp.arange(length) < living
        newest, top = (m._replace(rank=evolution.only(is_living, m.rank)) for m in (newest, top))
        return search._replace(
            newest=newest,
            entries=jax.tree.map(jnp.zeros_like, search.entries),
            order=rows(place, order),
            top=top,
            success=jnp.where(context.step > self.batches, success, search.success),
            memory=jnp.where(is_due, learnt, search.memory),
            updates=search.updates + is_due.any(),
            size=size,
        )

    def breed(self, search: Populations, context: Context) -> Populations:
        random, shape, living = context.random, (self.batch,), self.batches * search.size
        scale = 0.4 + 0.25 * jnp.tanh(5 * search.success)
        scale += _SCALE_SPREAD * random.normal("scale", shape)
        rate = rows(search.memory, random.integers("entry", self.memory, shape))
        rate = jnp.clip(rate + _RATE_SPREAD * random.normal("rate", shape), 0, 1)

        elite = jnp.maximum(0.7 * living * jnp.exp(-7 * search.success), 2).astype(jnp.int32)
        parent = random.integers("parent", living, shape)
        leader = random.integers("leader", elite, shape)
        other = random.integers("other", living, shape, avoid=[leader])
        # Chances that fall exponentially with the place, by inversion.
        tail = 1 + random.uniform("place", shape) * jnp.expm1(-self.pressure)
        place = jnp.minimum(-living / self.pressure * jnp.log(tail), living - 1).astype(jnp.int32)

        x, peer = (rows(search.newest.x, index) for index in (parent, rows(search.order, place)))
        best, base = (rows(search.top.x, index) for index in (leader, other))
        mutant = x + scale[:, None] * (best - x + peer - base)
        lower, upper = context.lower.T, context.upper.T
        anywhere = lower + random.uniform("anywhere", x.shape) * (upper - lower)
        is_first = context.step < self.batches
        mutant = jnp.where(is_first | (mutant < lower) | (mutant > upper), anywhere, mutant)
        crossed = is_first | evolution.crossed(rate, len(x.T), context)
        changed = crossed.astype(x.dtype).mean(axis=1)
        return search._replace(
            position=jnp.where(crossed, mutant, x).T, parent=parent, rate=changed
        )
