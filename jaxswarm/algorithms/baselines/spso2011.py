"""Standard PSO 2011, whose moves do not depend on the axes.

Zambrano-Bigiarini, Clerc and Rojas, "Standard particle swarm optimisation 2011 at CEC-2013", 2013.
With p a particle's best, and l the best among its informants,

    G = x + c (p + l - 2 x) / 3,  or x + c (p - x) / 2 where it is its own best informant
    v = w v + (a point of the ball around G that reaches x) - x

The ball is round in the unit cube. All particles move together, and not in turn.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.context import Context
from jaxswarm.core.evaluation import Evaluation, Rank
from jaxswarm.support import checks

_REBOUND = -0.5  # of the velocity at a wall


class Informed(NamedTuple):
    position: jax.Array
    velocity: jax.Array
    best: jax.Array
    rank: Rank
    links: jax.Array  # whom each particle informs, beside itself


class Spso2011(Algorithm):
    particles: int = 40
    inertia: float = 1 / (2 * math.log(2))
    acceleration: float = 0.5 + math.log(2)
    informed: int = 3  # by each particle

    def __post_init__(self) -> None:
        self._whole("particles", 1)
        self._whole("informed", 1)
        checks.number("inertia", self.inertia, 0)
        checks.number("acceleration", self.acceleration, 0)

    def start(self, position: jax.Array, context: Context) -> Informed:
        velocity = context.sample("heading", self.particles) - position
        unseen = jnp.full(self.particles, jnp.inf)
        return Informed(position, velocity, position, Rank(unseen, unseen), self.link(context))

    def link(self, context: Context) -> jax.Array:
        return context.random.integers("links", self.particles, (self.informed, self.particles))

    def update(self, search: Informed, evaluation: Evaluation, context: Context) -> Informed:
        x, own = search.position, jnp.arange(self.particles)
        improved = evaluation.rank.beats(search.rank)
        best, rank = jax.tree.map(
            lambda new, old: jnp.where(improved, new, old),
            (x, evaluation.rank),
            (search.best, search.rank),
        )
        order = rank.order()
        leader = jax.tree.map(lambda values: values[order[0]], rank)
        links = jnp.where(leader.beats(search.rank).all(), search.links, self.link(context))
        informs = (links[:, order, None] == own).any(axis=0) | (order[:, None] == own)
        guide = order[informs.argmax(axis=0)]

        pulls = jnp.where(guide == own, (best - x) / 2, (best + best[:, guide] - 2 * x) / 3)
        to_centre = self.acceleration * pulls
        velocity = self.inertia * search.velocity + to_centre + self.in_ball(to_centre, context)
        moved = jnp.clip(x + velocity, context.lower, context.upper)
        is_outside = (x + velocity < context.lower) | (x + velocity > context.upper)
        velocity = jnp.where(is_outside, _REBOUND * velocity, velocity)
        return Informed(moved, velocity, best, rank, links)

    def in_ball(self, radius: jax.Array, context: Context) -> jax.Array:
        """Its distance from the centre is uniform, so it is densest there."""
        width = context.upper - context.lower
        direction = context.random.normal("direction", radius.shape)
        lengths = (jnp.sum(v**2, axis=0) for v in (radius / jnp.where(width, width, 1), direction))
        reach = jnp.sqrt(jnp.divide(*lengths)) * context.random.uniform("reach", (self.particles,))
        return width * reach * direction
