"""L-SRTDE: differential evolution whose step follows its rate of success.

Stanovov and Semenkin, "Success rate-based adaptive differential evolution L-SRTDE for CEC 2024
competition", CEC 2024. It keeps the newest successes, and the best ever. Any of the newest, x,
breeds by

    v = x + F (one of the very best - x) + F (one of the newest, by rank - any of the best)

The paper lets each success in at once. Here a generation is evaluated together, and enters after.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.baselines import evolution
from jaxswarm.algorithms.baselines.evolution import either, rows
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.context import Context
from jaxswarm.core.evaluation import Evaluation, Rank
from jaxswarm.support import checks

_SCALE_SPREAD, _RATE_SPREAD = 0.02, 0.05


class Members(NamedTuple):
    x: jax.Array
    rank: Rank


class Populations(NamedTuple):
    position: jax.Array  # the trials
    parent: jax.Array  # of each, among the newest
    rate: jax.Array  # the share of its variables that each trial changed
    newest: Members  # a ring, which is overwritten from `oldest` on
    oldest: jax.Array
    top: Members  # best first
    memory: jax.Array  # means of CR
    updates: jax.Array  # of the memory, whose entries are renewed in turn
    size: jax.Array
    first_size: jax.Array


class LSrtde(Algorithm):
    particles: int | None = None
    memory: int = 5
    pressure: float = 3.0  # the best of the newest is e**pressure times as likely as the worst

    narrows = True

    def __post_init__(self) -> None:
        if self.particles is not None:
            self._whole("particles", evolution.LAST_SIZE)
        self._whole("memory", 1)
        checks.number("pressure", self.pressure, 0.01)

    def default_particles(self, variables: int) -> int:
        return 20 * variables

    def start(self, position: jax.Array, context: Context) -> Populations:
        own, unseen = jnp.arange(self.batch, dtype=jnp.int32), jnp.full(self.batch, jnp.inf)
        members, ones = Members(position.T, Rank(unseen, unseen)), jnp.ones(self.batch)
        count, zero, memory = jnp.int32(self.batch), jnp.int32(0), jnp.ones(self.memory)
        return Populations(position, own, ones, members, zero, members, memory, zero, count, count)

    def update(self, search: Populations, evaluation: Evaluation, context: Context) -> Populations:
        own, parents = jnp.arange(self.batch), rows(search.newest.rank, search.parent)
        succeeded = ~parents.beats(evaluation.rank) & (own < search.size)
        share = jnp.where(context.step > 1, succeeded.sum() / search.size, 0.5)
        trials = Members(search.position.T, evolution.only(succeeded, evaluation.rank))
        size = jnp.floor(evolution.shrunk(search.first_size, context)).astype(jnp.int32)

        both = jax.tree.map(lambda *pair: jnp.concatenate(pair), trials, search.top)
        top = rows(both, both.rank.order()[: self.batch])
        search = self.remember(search, evolution.gain(parents, evaluation.rank))
        search, order = self.cull(self.admit(search, trials, succeeded), size)
        search = search._replace(top=top._replace(rank=evolution.only(own < size, top.rank)))
        return self.breed(search, order, share, context)

    def remember(self, search: Populations, gains: jax.Array) -> Populations:
        mean, has_learnt = evolution.lehmer_mean(search.rate, gains, 1.0), jnp.any(gains > 0)
        is_due = has_learnt & (jnp.arange(self.memory) == search.updates % self.memory)
        memory = jnp.where(is_due, (search.memory + mean) / 2, search.memory)
        return search._replace(memory=memory, updates=search.updates + has_learnt)

    def admit(self, search: Populations, trials: Members, succeeded: jax.Array) -> Populations:
        """Each success takes the place of the oldest, whatever that is worth."""
        ends = search.oldest + jnp.cumsum(succeeded, dtype=jnp.int32)
        slots = jnp.where(succeeded, (ends - 1) % search.size, self.batch)
        writer = evolution.writers(slots, self.batch)
        newest = either(writer >= 0, rows(trials, writer), search.newest)
        return search._replace(newest=newest, oldest=ends[-1] % search.size)

    def cull(self, search: Populations, size: jax.Array) -> tuple[Populations, jax.Array]:
        """The worst of the newest leave the ring. Also gives the others' places, best first."""
        order = search.newest.rank.order()
        stays = evolution.writers(order, self.batch) < size
        place = jnp.cumsum(stays, dtype=jnp.int32) - 1
        source = evolution.writers(jnp.where(stays, place, self.batch), self.batch)
        x, rank = rows(search.newest, source)
        newest = Members(x, evolution.only(source >= 0, rank))
        return search._replace(newest=newest, size=size), rows(place, order)

    def breed(
        self, search: Populations, order: jax.Array, success: jax.Array, context: Context
    ) -> Populations:
        random, shape, size = context.random, (self.batch,), search.size
        scale = 0.4 + 0.25 * jnp.tanh(5 * success) + _SCALE_SPREAD * random.normal("scale", shape)
        rate = rows(search.memory, random.integers("entry", self.memory, shape))
        rate = jnp.clip(rate + _RATE_SPREAD * random.normal("rate", shape), 0, 1)

        elite = jnp.maximum(0.7 * size * jnp.exp(-7 * success), 2).astype(jnp.int32)
        parent = random.integers("parent", size, shape)
        leader = random.integers("leader", elite, shape)
        other = random.integers("other", size, shape, avoid=[leader])
        # Chances that fall exponentially with the place, by inversion.
        tail = 1 + random.uniform("place", shape) * jnp.expm1(-self.pressure)
        place = jnp.minimum(-size / self.pressure * jnp.log(tail), size - 1).astype(jnp.int32)

        x, peer = (rows(search.newest.x, index) for index in (parent, rows(order, place)))
        best, base = (rows(search.top.x, index) for index in (leader, other))
        mutant = x + scale[:, None] * (best - x + peer - base)
        lower, upper = context.lower.T, context.upper.T
        anywhere = lower + random.uniform("anywhere", x.shape) * (upper - lower)
        mutant = jnp.where((mutant < lower) | (mutant > upper), anywhere, mutant)
        crossed = evolution.crossed(rate, len(x.T), context)
        changed = crossed.astype(x.dtype).mean(axis=1)
        trials = jnp.where(crossed, mutant, x)
        return search._replace(position=trials.T, parent=parent, rate=changed)
