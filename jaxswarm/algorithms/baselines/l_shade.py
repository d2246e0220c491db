"""L-SHADE: differential evolution that remembers what has worked, as its population shrinks.

Tanabe and Fukunaga, "Improving the search performance of SHADE using linear population size
reduction", CEC 2014. Each parent x breeds by

    v = x + F (one of the best - x) + F (any parent - any parent or former parent)

and crossover at the rate CR. F and CR are drawn around the means of earlier successes.
"""

import math
from typing import Any, Final, NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.baselines import evolution
from jaxswarm.algorithms.baselines.evolution import either, rows
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.context import Context
from jaxswarm.core.evaluation import Evaluation, Rank
from jaxswarm.support import checks

_SPREAD = 0.1  # of F and CR around a remembered mean
_TERMINAL = -1.0  # a remembered CR below zero makes each trial change one variable


class Population(NamedTuple):
    position: jax.Array  # the trials
    parents: jax.Array  # best first
    rank: Rank
    controls: jax.Array  # each trial's F and CR
    archive: jax.Array
    archived: jax.Array
    memory: jax.Array  # means of F and CR
    updates: jax.Array  # of the memory, whose entries are renewed in turn
    size: jax.Array
    first_size: jax.Array


class LShade(Algorithm):
    particles: int | None = None
    memory: int = 6
    elite: float = 0.11  # the share of the population that counts as the best
    archive: Final[float] = 2.6  # former parents for each living one

    narrows = True

    def __post_init__(self) -> None:
        if self.particles is not None:
            self._whole("particles", evolution.LAST_SIZE)
        self._whole("memory", 1)
        checks.number("elite", self.elite, 0, 1)
        checks.number("archive", self.archive, 0)

    def default_particles(self, variables: int) -> int:
        return 18 * variables

    def start(self, position: jax.Array, context: Context) -> Population:
        count, zero = jnp.int32(self.batch), jnp.int32(0)
        unseen, controls = jnp.full(self.batch, jnp.inf), jnp.zeros((2, self.batch))
        archive = jnp.zeros((max(1, math.ceil(self.archive * self.batch)), len(position)))
        memory = jnp.tile(jnp.array(self.first_controls())[:, None], self.memory)
        rank = Rank(unseen, unseen)
        return Population(
            position, position.T, rank, controls, archive, zero, memory, zero, count, count
        )

    def update(self, search: Population, evaluation: Evaluation, context: Context) -> Population:
        gains = evolution.gain(search.rank, evaluation.rank)
        search = self.remember(self.retire(search, gains > 0, context), gains)
        parents, rank = either(
            search.rank.beats(evaluation.rank),
            (search.parents, search.rank),
            (search.position.T, evaluation.rank),
        )
        parents, rank = rows((parents, rank), rank.order())
        size = jnp.round(evolution.shrunk(search.first_size, context)).astype(jnp.int32)
        search = search._replace(
            parents=parents,
            rank=evolution.only(jnp.arange(self.batch) < size, rank),
            archived=jnp.minimum(search.archived, self.room(size)),
            size=size,
        )
        controls = self.draw_controls(search.memory, context)
        return search._replace(position=self.breed(search, controls, context).T, controls=controls)

    def room(self, size: jax.Array) -> jax.Array:
        return jnp.round(self.archive * size).astype(jnp.int32)

    def retire(self, search: Population, beaten: jax.Array, context: Context) -> Population:
        """Beaten parents fill the archive, and then replace members at random."""
        room, length = self.room(search.size), len(search.archive)
        free = search.archived + jnp.cumsum(beaten, dtype=jnp.int32) - 1
        slots = jnp.where(free < room, free, context.random.integers("slot", room, beaten.shape))
        writer = evolution.writers(jnp.where(beaten, slots, length), length)
        archive = either(writer >= 0, rows(search.parents, writer), search.archive)
        return search._replace(archive=archive, archived=jnp.minimum(free[-1] + 1, room))

    def remember(self, search: Population, gains: jax.Array) -> Population:
        means = evolution.lehmer_mean(search.controls, gains, otherwise=_TERMINAL)
        has_learnt = jnp.any(gains > 0)
        is_due = has_learnt & (jnp.arange(self.memory) == search.updates % self.memory)
        memory = jnp.where(is_due, self.renewed(search.memory, means[:, None]), search.memory)
        return search._replace(memory=memory, updates=search.updates + has_learnt)

    def draw_controls(self, memory: jax.Array, context: Context) -> jax.Array:
        random, shape = context.random, (self.batch,)
        entry = random.integers("entry", self.memory, shape)
        scale, rate, least = rows((*memory, jnp.arctan(-memory[0] / _SPREAD)), entry)
        # Cauchy's distribution above zero, by inversion.
        angle = least + random.uniform("scale", shape) * (math.pi / 2 - least)
        scale = jnp.clip(scale + _SPREAD * jnp.tan(angle), 0, 1)
        drawn = jnp.clip(rate + _SPREAD * random.normal("rate", shape), 0, 1)
        return jnp.stack([scale, jnp.where(rate < 0, 0, drawn)])

    def breed(self, search: Population, controls: jax.Array, context: Context) -> jax.Array:
        (scale, rate), x, size = controls, search.parents, search.size
        random, own = context.random, jnp.arange(self.batch, dtype=jnp.int32)
        leader, pull = self.leaders(size, own, context)
        first = random.integers("first", size, own.shape, avoid=[own])
        second = random.integers("second", size + search.archived, own.shape, avoid=[own, first])
        other = either(second < size, rows(x, second), rows(search.archive, second - size))
        mutant = x + scale[:, None] * (pull * (rows(x, leader) - x) + rows(x, first) - other)
        # Halfway from the parent to a bound that was crossed.
        bounded = jnp.clip(mutant, context.lower.T, context.upper.T)
        mutant = jnp.where(bounded == mutant, mutant, (bounded + x) / 2)
        return jnp.where(evolution.crossed(rate, len(x.T), context), mutant, x)

    # What jSO changes.

    def first_controls(self) -> tuple[float, float]:
        return 0.5, 0.5

    def renewed(self, memory: jax.Array, means: jax.Array) -> jax.Array:
        return means

    def leaders(self, size: jax.Array, own: jax.Array, context: Context) -> tuple[jax.Array, Any]:
        """Which of the best each parent is drawn to, and by what multiple of F."""
        count = jnp.maximum(jnp.round(self.elite * size), 2).astype(jnp.int32)
        return context.random.integers("leader", count, own.shape), 1.0
