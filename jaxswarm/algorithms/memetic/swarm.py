"""The swarm of `memetic`: a ring whose particles also breed, and which restarts when spent."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.algorithms.memetic import sparse_search
from jaxswarm.algorithms.memetic import walk as walking
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.context import Context
from jaxswarm.core.evaluation import (
    Evaluation,
    Point,
    as_positions,
    best_index,
    precedes,
    snap_swarm,
    take,
)
from jaxswarm.core.protocol import State, Traits
from jaxswarm.parts.moves import DifferentialMutation, Moved
from jaxswarm.parts.schedules import current
from jaxswarm.parts.swarm import Swarm, SwarmState
from jaxswarm.parts.view import View
from jaxswarm.support import precision
from jaxswarm.xla import fusion
from jaxswarm.xla.forms import choose, when

REDRAW = 0.15  # the chance that a particle tries a new value of a gene
GREED = 0.25  # the share of genes that breed toward the guide
NEAR = 1e-2  # a swarm has gathered when half of it is this near its leader, by each range
# Generations without progress after which a gathered swarm restarts: so many, and so many for each
# variable. One that has not gathered gets several times as long, and a third of its age.
PATIENCE, PATIENCE_PER_VARIABLE, SCATTERED_PATIENCE, SHARE_OF_AGE = 20, 2, 5, 3
# Two descents found the same optimum if x or the objective agree to this, in roots of eps.
SAME_X, SAME_VALUE = 10, 1e-3
# Toward an infinite bound, each restart reaches so much further, in cycles of so many.
WIDENING, WIDENINGS = 10.0, 6


class Breeding(DifferentialMutation):
    """Differential mutation with crossover, under settings that each particle evolves.

    A particle has four genes in [0, 1): whether to breed or fly, whether to breed toward its
    guide, the scale, and the crossover rate. It keeps the genes that last improved its personal
    best, as in jDE (Brest et al., 2006). Low crossover wins on separable problems, and high on
    coupled ones.
    """

    particles: int = 40

    def init(self, context: Context) -> tuple[jax.Array, jax.Array]:
        """The genes on trial, and those that last succeeded."""
        genes = context.random.uniform("first genes", (4, self.particles))
        return genes, genes

    def apply(self, x: jax.Array, v: jax.Array, state: Any, view: View, context: Context) -> Moved:
        size, particles = x.shape
        tried, proven = state
        proven = jnp.where(precedes(view.rank, view.previous_rank)[None], tried, proven)
        chance, redrawn = context.random.uniform_pair("genes", proven.shape)
        tried = fusion.once(jnp.where(chance < REDRAW, redrawn, proven))
        flight, greed, scale, crossover = (gene[None] for gene in tried)
        scale = self.min_scale + scale * (self.max_scale - self.min_scale)

        base, plus, minus = (take(view.memory, i) for i in self.donors(particles, context))
        base = jnp.where(greed < GREED, view.memory + scale * (view.guide - view.memory), base)
        # A sixth of the genes change every variable, and a sixth just one.
        crossed = context.random.uniform("crossover", x.shape) < 1.5 * crossover - 0.25
        forced = context.random.integers("forced variable", size, (1, particles))
        crossed |= jax.lax.iota(np.int32, size)[:, None] == forced
        child = jnp.where(crossed, base + scale * (plus - minus), view.memory)
        bred = flight < current(self.rate, context)
        return (
            fusion.once(jnp.where(bred, child, x)),
            jnp.where(bred, view.velocity, v),
            (tried, proven),
        )


class Population(NamedTuple):
    """A swarm, and its history since it last restarted."""

    swarm: SwarmState
    leader: Point  # the best point that it has met
    optimum: Point  # the local optimum to which a descent last took the leader
    found: jax.Array  # the age at which that first happened
    confirmed: jax.Array  # whether it has happened again
    age: jax.Array  # in generations
    idle: jax.Array  # generations since the leader or a feasible personal best improved
    restarts: jax.Array
    # Two searches that have some of the batches. They outlast a restart.
    walk: walking.Walk | None  # where every variable is discrete
    sparse: sparse_search.SparseSearch | None  # otherwise, where there are many

    @property
    def position(self) -> jax.Array:
        other = self.walk or self.sparse
        if other is None:
            return self.swarm.position
        return jnp.where(other.has_turn, other.position, self.swarm.position)

    @property
    def has_had_time(self) -> jax.Array:
        return self.age > PATIENCE + PATIENCE_PER_VARIABLE * self.leader.x.size

    def around(self, context: Context) -> Context:
        """`context`, with infinite bounds placed to leave room around the good points."""
        if context.start_region is None:
            return context
        widening = WIDENING ** (self.restarts % WIDENINGS).astype(self.leader.x.dtype)
        window = context.space.box(context.best.x, self.leader.x, widening=widening)
        return dataclasses.replace(context, window=window)

    def after_polish(self, point: Point, smooth: jax.Array, span: jax.Array) -> "Population":
        """Note where a descent from the leader has ended."""
        close = jnp.finfo(span.dtype).eps ** 0.5
        same = jnp.all(jnp.abs(point.x - self.optimum.x) <= SAME_X * close * span)
        same |= jnp.abs(point.fun - self.optimum.fun) <= SAME_VALUE * close * jnp.abs(point.fun)
        again = same & smooth & (point.violation == 0)
        return self._replace(
            optimum=point,
            found=jnp.where(again, self.found, self.age),
            confirmed=again,
            sparse=self.sparse and self.sparse._replace(is_wanted=~smooth),
        )


class Restarting(Algorithm):
    """A swarm that starts afresh once it has gathered on a known optimum or stopped improving."""

    swarm: Swarm

    @property
    def particles(self) -> int:
        return self.swarm.particles

    @property
    def traits(self) -> Traits:
        return Traits(widens=True)

    def stats(self, state: State) -> dict[str, jax.Array]:
        return {"restarts": state.search.restarts}

    def start(self, position: jax.Array, context: Context) -> Population:
        zero, unseen = jnp.zeros((), np.int32), jnp.asarray(np.inf, precision.real())
        leader = Point(position[:, 0], unseen, unseen)
        swarm = self.swarm.start(position, context)
        walk = None if context.problem.continuous.any() else walking.first(position, context)
        is_wide = walk is None and len(position) >= sparse_search.LEAST_VARIABLES
        no, sparse = jnp.asarray(False), sparse_search.first(position) if is_wide else None
        return Population(swarm, leader, leader, zero, no, zero, zero, zero, walk, sparse)

    def update(self, search: Population, evaluation: Evaluation, context: Context) -> Population:
        context, walk = search.around(context), search.walk
        if (sparse := search.sparse) is not None:
            after = when(~sparse.has_turn, lambda it: self._fly(it, evaluation, context), search)
            earns = after.has_had_time & (context.best.violation == 0)
            return after._replace(sparse=sparse_search.update(sparse, earns, context))
        if walk is None:
            return self._fly(search, evaluation, context)
        after = jax.lax.cond(
            walk.has_turn,
            lambda: search._replace(
                walk=walking.update(walk, evaluation, search.leader.x, context)
            ),
            lambda: self._fly(search, evaluation, context),
        )
        return after._replace(walk=after.walk._replace(has_turn=~walk.has_turn))

    def _fly(self, search: Population, evaluation: Evaluation, context: Context) -> Population:
        problem = context.problem

        def allowed(position: jax.Array) -> jax.Array:
            if problem.continuous.all():
                return position
            return as_positions(problem, snap_swarm(problem, position))

        seen = Point(allowed(search.swarm.position), evaluation.fun, evaluation.violation)
        newcomer = take(seen, best_index(seen))
        improved = precedes(newcomer, search.leader)
        # Under noise the leader is a lucky draw that stands long, while the others still close in.
        known = search.swarm.values
        feasible = (known.violation == 0) & (evaluation.violation == 0)
        advancing = improved | jnp.any(feasible & (evaluation.fun < known.fun))
        population = search._replace(
            swarm=self.swarm.update(search.swarm, evaluation, context),
            leader=choose(improved, newcomer, search.leader),
            age=search.age + 1,
            idle=jnp.where(advancing, 0, search.idle + 1),
        )

        distance = jnp.abs(allowed(population.swarm.memory) - population.leader.x[:, None])
        near = jnp.all(distance <= NEAR * (context.upper - context.lower), axis=0)
        gathered = jnp.sum(near) > self.batch // 2
        # Creeping toward a known optimum is no progress.
        at_optimum = population.confirmed & ~precedes(population.leader, population.optimum)
        idle = jnp.maximum(
            population.idle, jnp.where(at_optimum, population.age - population.found, 0)
        )
        patience = PATIENCE + PATIENCE_PER_VARIABLE * problem.dim
        spent = gathered & (at_optimum | (idle > patience))
        stuck = idle > jnp.maximum(SCATTERED_PATIENCE * patience, population.age // SHARE_OF_AGE)

        def anew() -> Population:
            restarts = population.restarts + 1
            wider = population._replace(restarts=restarts).around(context)
            fresh = self.start(wider.sample("restart", self.batch), wider)
            return fresh._replace(restarts=restarts, walk=population.walk, sparse=population.sparse)

        return jax.lax.cond(spent | stuck, anew, lambda: population)
