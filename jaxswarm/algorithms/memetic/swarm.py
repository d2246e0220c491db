"""The swarm of `memetic`: a ring whose particles also breed, and which restarts when spent."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core import fusion
from jaxswarm.core.algorithm import Algorithm, Context, State
from jaxswarm.core.evaluation import (
    Evaluation,
    Point,
    best_index,
    choose,
    precedes,
    snap_swarm,
    take,
)
from jaxswarm.parts.moves import DifferentialMutation, Moved
from jaxswarm.parts.schedules import current
from jaxswarm.parts.swarm import Swarm, SwarmState
from jaxswarm.parts.view import View
from jaxswarm.support import precision

REDRAW = 0.15  # the chance that a particle tries a new value of a gene
GREED = 0.25  # the share of genes that breed toward the guide
NEAR = 1e-2  # a swarm has gathered when half of it is this near its leader, by each range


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


class Life(NamedTuple):
    """A swarm, and its history since it last restarted."""

    swarm: SwarmState
    leader: Point  # the best point that it has met
    floor: Point  # the local optimum to which a descent last took the leader
    found: jax.Array  # the age at which that first happened
    confirmed: jax.Array  # whether it has happened again
    age: jax.Array  # in generations
    idle: jax.Array  # generations since the leader or a feasible personal best improved
    restarts: jax.Array

    @property
    def position(self) -> jax.Array:
        return self.swarm.position

    def landed(self, point: Point, smooth: jax.Array, span: jax.Array) -> "Life":
        """Note where a descent from the leader has ended."""
        close = jnp.finfo(span.dtype).eps ** 0.5
        same = jnp.all(jnp.abs(point.x - self.floor.x) <= 10 * close * span)
        same |= jnp.abs(point.fun - self.floor.fun) <= 1e-3 * close * jnp.abs(point.fun)
        again = same & smooth & (point.violation == 0)
        return self._replace(
            floor=point, found=jnp.where(again, self.found, self.age), confirmed=again
        )


class Restarting(Algorithm):
    """A swarm that starts afresh once it has gathered on a known optimum or stopped improving."""

    swarm: Swarm

    @property
    def particles(self) -> int:
        return self.swarm.particles

    def stats(self, state: State) -> dict[str, jax.Array]:
        return {"restarts": state.search.restarts}

    def start(self, position: jax.Array, context: Context) -> Life:
        zero, unseen = jnp.zeros((), np.int32), jnp.asarray(np.inf, precision.real())
        leader = Point(position[:, 0], unseen, unseen)
        swarm = self.swarm.start(position, context)
        return Life(swarm, leader, leader, zero, jnp.asarray(False), zero, zero, zero)

    def update(self, search: Life, evaluation: Evaluation, context: Context) -> Life:
        problem = context.problem
        seen = Point(snap_swarm(problem, search.position), evaluation.fun, evaluation.violation)
        newcomer = take(seen, best_index(seen))
        improved = precedes(newcomer, search.leader)
        # Under noise the leader is a lucky draw that stands long, while the others still close in.
        known = search.swarm.values
        feasible = (known.violation == 0) & (evaluation.violation == 0)
        advancing = improved | jnp.any(feasible & (evaluation.fun < known.fun))
        life = search._replace(
            swarm=self.swarm.update(search.swarm, evaluation, context),
            leader=choose(improved, newcomer, search.leader),
            age=search.age + 1,
            idle=jnp.where(advancing, 0, search.idle + 1),
        )

        distance = jnp.abs(snap_swarm(problem, life.swarm.memory) - life.leader.x[:, None])
        near = jnp.all(distance <= NEAR * (context.upper - context.lower), axis=0)
        gathered = jnp.sum(near) > self.batch // 2
        # On a known floor, creeping toward it is no progress.
        on_floor = life.confirmed & ~precedes(life.leader, life.floor)
        idle = jnp.maximum(life.idle, jnp.where(on_floor, life.age - life.found, 0))
        patience = 20 + 2 * problem.dim
        spent = gathered & (on_floor | (idle > patience))
        stuck = idle > jnp.maximum(5 * patience, life.age // 3)

        def anew() -> Life:
            position = context.sample("restart", self.batch)
            return self.start(position, context)._replace(restarts=life.restarts + 1)

        return jax.lax.cond(spent | stuck, anew, lambda: life)
