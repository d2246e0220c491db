"""SMPSO: the speed-constrained multi-objective PSO of Nebro and others (2009)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.context import Context
from jaxswarm.core.evaluation import Evaluation, snap_swarm
from jaxswarm.core.protocol import State, Traits
from jaxswarm.core.random import below
from jaxswarm.parts import crowding
from jaxswarm.parts.crowding import Members, dominates
from jaxswarm.support import checks, precision
from jaxswarm.xla import fusion
from jaxswarm.xla.forms import choose


class Flight(NamedTuple):
    position: jax.Array
    velocity: jax.Array
    memory: Members
    leaders: Members
    points: jax.Array  # the leaders as they were evaluated, in rows


class Smpso(Algorithm):
    """v = chi (w v + c1 r1 (memory - x) + c2 r2 (leader - x)), held within half of each range.

    With phi = c1 + c2, chi is 2 / (2 - phi - sqrt(phi^2 - 4 phi)) above 4, which is negative, and
    otherwise 1.
    """

    particles: int
    points: int
    inertia: float
    least_coefficient: float
    most_coefficient: float
    rebound: float
    mutated_share: float
    distribution_index: float

    def __post_init__(self) -> None:
        self._whole("particles", 2)
        checks.number("mutated_share", self.mutated_share, 0, 1)
        checks.number("distribution_index", self.distribution_index, least=0)
        for name in ("inertia", "least_coefficient", "most_coefficient", "rebound"):
            checks.number(name, getattr(self, name))

    @property
    def traits(self) -> Traits:
        return Traits(seeks_front=True)

    def stats(self, state: State) -> dict[str, jax.Array]:
        leaders = state.search.leaders
        fun = jnp.where(leaders.violation == 0, leaders.fun, np.inf)
        return {"front_x": state.search.points, "front_fun": fun}

    def start(self, position: jax.Array, context: Context) -> Flight:
        def unseen(x: jax.Array) -> Members:
            fun = jnp.full((context.problem.objectives, x.shape[1]), np.inf, precision.real())
            return Members(x, fun, fun[0])

        leaders = unseen(jnp.tile(position[:, :1], self.points))
        return Flight(position, jnp.zeros_like(position), unseen(position), leaders, leaders.x.T)

    def update(self, search: Flight, evaluation: Evaluation, context: Context) -> Flight:
        seen = Members(search.position, evaluation.fun, evaluation.violation)
        memory = choose(dominates(search.memory, seen), search.memory, seen)
        both = jax.tree.map(lambda *pair: jnp.concatenate(pair, axis=-1), search.leaders, seen)
        kept, leaders, distances = crowding.truncate(both, self.points)
        points = jnp.concatenate([search.points, snap_swarm(context.problem, seen.x).T])[kept]
        position, velocity = self._fly(
            search, memory.x, self._guides(leaders, distances, context), context
        )
        return Flight(self._mutated(position, context), velocity, memory, leaders, points)

    def _guides(self, leaders: Members, distances: jax.Array, context: Context) -> jax.Array:
        """The less crowded of two random leaders, which fill the first slots."""
        count = jnp.maximum(jnp.sum(leaders.violation < np.inf), 1)
        a, b = below(context.random.uniform("tournament", (2, self.particles)), count)
        return leaders.x[:, jnp.where(distances[a] >= distances[b], a, b)]

    def _fly(
        self, search: Flight, memory: Any, guide: Any, context: Context
    ) -> tuple[jax.Array, jax.Array]:
        x, (r1, r2, u1, u2) = search.position, context.random.uniform("flight", (4, self.particles))
        c1, c2 = (
            self.least_coefficient + u * (self.most_coefficient - self.least_coefficient)
            for u in (u1, u2)
        )
        phi = jnp.maximum(c1 + c2, 4)
        chi = jnp.where(phi > 4, 2 / (2 - phi - jnp.sqrt(phi * (phi - 4))), 1)
        velocity = chi * (
            self.inertia * search.velocity + c1 * r1 * (memory - x) + c2 * r2 * (guide - x)
        )
        limit = (context.upper - context.lower) / 2
        velocity = fusion.clamp(velocity, -limit, limit)
        inside = fusion.clamp(x + velocity, context.lower, context.upper)
        outside = (x + velocity < context.lower) | (x + velocity > context.upper)
        return inside, jnp.where(outside, self.rebound * velocity, velocity)

    def _mutated(self, x: jax.Array, context: Context) -> jax.Array:
        """Deb's polynomial mutation, of one variable in n, on a share of the particles."""
        chance, u = context.random.uniform_pair("mutation", x.shape)
        chosen = context.random.uniform("mutated", (self.particles,)) < self.mutated_share
        span, power = context.upper - context.lower, self.distribution_index + 1
        room = jnp.where(u < 0.5, x - context.lower, context.upper - x) / jnp.where(
            span > 0, span, 1
        )
        tail = 2 * jnp.minimum(u, 1 - u)
        size = 1 - (tail + (1 - tail) * (1 - room) ** power) ** (1 / power)
        moved = fusion.clamp(
            x + jnp.where(u < 0.5, -size, size) * span, context.lower, context.upper
        )
        return jnp.where(chosen & (chance < 1 / len(x)), moved, x)


def smpso(
    *,
    particles: int = 100,
    inertia: float = 0.1,
    least_coefficient: float = 1.5,
    most_coefficient: float = 2.5,
    rebound: float = 0.001,
    mutated_share: float = 0.15,
    distribution_index: float = 20.0,
) -> Smpso:
    """SMPSO with its paper's settings. Constraints are handled by constrained dominance.

    Args:
        least_coefficient, most_coefficient: The range from which c1 and c2 are drawn.
        rebound: What a velocity is multiplied by when its particle is stopped at a bound.
        mutated_share, distribution_index: Of the polynomial mutation.
    """
    coefficients = inertia, least_coefficient, most_coefficient, rebound
    return Smpso(particles, 100, *coefficients, mutated_share, distribution_index)
