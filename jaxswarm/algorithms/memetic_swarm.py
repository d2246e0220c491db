"""The swarm of `memetic`: a ring whose particles also breed, and which restarts when it is spent."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm import checks, fusion, precision
from jaxswarm.algorithm import Algorithm, Context, State
from jaxswarm.evaluation import Evaluation, Point, best_index, choose, precedes, snap_swarm, take
from jaxswarm.parts.moves import DifferentialMutation, Moved
from jaxswarm.parts.swarm import Swarm, SwarmState
from jaxswarm.parts.view import View
from jaxswarm.random import below


class Breeding(DifferentialMutation):
    particles: int = 40
    explore: float = 0.2
    greed: float = 0.5
    flyadapt: float = 1.0
    keep: float = 1.0

    def init(self, context: Context) -> Any:
        genes = context.random.uniform("first genes", (4, self.particles))
        return genes, genes

    def apply(self, x: jax.Array, v: jax.Array, state: Any, view: View, context: Context) -> Moved:
        size, particles = x.shape
        tried, proven = state
        proven = jnp.where(precedes(view.rank, view.previous_rank)[None], tried, proven)
        chance, fresh = context.random.uniform_pair("genes", proven.shape)
        ex = jnp.array(
            [
                jnp.maximum(self.explore, 1 - self.flyadapt),
                jnp.maximum(self.explore, 1 - self.flyadapt),
                self.explore,
                self.explore,
            ]
        )
        tried = fusion.once(jnp.where(chance < ex[:, None], fresh, proven))
        flight, greed, scale, crossover = tried
        scale = self.min_scale + scale * (self.max_scale - self.min_scale)
        crossover = crossover * (1 + 2 * self.keep) - self.keep
        base, plus, minus = (take(view.memory, i) for i in self.donors(particles, context))
        base = jnp.where(
            (greed < self.greed)[None], view.memory + scale[None] * (view.guide - view.memory), base
        )
        forced = context.random.integers("forced", size, (particles,))
        crossed = (context.random.uniform("crossover", x.shape) < crossover[None]) | (
            jnp.arange(size, dtype=np.int32)[:, None] == forced[None]
        )
        child = jnp.where(crossed, base + scale[None] * (plus - minus), view.memory)
        bred = (flight < self.rate)[None]
        return (
            fusion.once(jnp.where(bred, child, x)),
            jnp.where(bred, view.velocity, v),
            (tried, proven),
        )


class Life(NamedTuple):
    swarm: SwarmState
    leader: Point  # the best point since the last restart
    age: jax.Array  # generations since then
    idle: jax.Array  # generations since the leader changed
    spent: jax.Array  # whether the leader is known to lie in the basin of a finished descent
    restarts: jax.Array

    @property
    def position(self) -> jax.Array:
        return self.swarm.position


class Restarting(Algorithm):
    swarm: Swarm
    gather: float = 1e-3

    @property
    def particles(self) -> int:
        return self.swarm.particles

    def stats(self, state: State) -> dict[str, jax.Array]:
        return {"restarts": state.search.restarts}

    def start(self, position: jax.Array, context: Context) -> Life:
        zero, unseen = jnp.zeros((), np.int32), jnp.asarray(np.inf, precision.real())
        leader = Point(position[:, 0], unseen, unseen)
        return Life(
            self.swarm.start(position, context), leader, zero, zero, jnp.asarray(False), zero
        )

    def update(self, search: Life, evaluation: Evaluation, context: Context) -> Life:
        problem = context.problem
        seen = Point(snap_swarm(problem, search.position), evaluation.fun, evaluation.violation)
        newcomer = take(seen, best_index(seen))
        improved = precedes(newcomer, search.leader)
        life = search._replace(
            swarm=self.swarm.update(search.swarm, evaluation, context),
            leader=choose(improved, newcomer, search.leader),
            age=search.age + 1,
            idle=jnp.where(improved, 0, search.idle + 1),
        )
        distance = jnp.abs(snap_swarm(problem, life.swarm.memory) - life.leader.x[:, None])
        close = jnp.all(distance <= self.gather * (context.upper - context.lower), axis=0)
        gathered = 2 * jnp.sum(close) > self.particles
        patience = 20 + 2 * problem.dim
        restart = (gathered & (life.spent | (life.idle > patience))) | (
            life.idle > jnp.maximum(5 * patience, life.age // 2)
        )

        def anew() -> Life:
            position = context.sample("restart", self.particles)
            return self.start(position, context)._replace(restarts=life.restarts + 1)

        return jax.lax.cond(restart, anew, lambda: life)
