"""Finding where the objective jumps as one variable passes a threshold, as prices and sizes do.

A descent cannot slide along such a wall, of which its derivatives say nothing, until the wall is
made a bound.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.core import fusion
from jaxswarm.core.evaluation import Point
from jaxswarm.local.model import Model
from jaxswarm.local.search import Line, Trial


class Wall(NamedTuple):
    variable: jax.Array
    near: jax.Array  # the variable's last value before the jump
    far: jax.Array  # and its first beyond
    height: jax.Array  # zero if there is no wall
    best: Point
    evals: jax.Array


def rise(line: Line, gradient: jax.Array, x: jax.Array, values: jax.Array) -> jax.Array:
    """How far the objective at `x` lies above its tangent plane; infinite where undefined."""
    above = values[0] - line.values[0] - gradient @ (x - line.x)
    return jnp.where(jnp.isfinite(above), above, jnp.inf)


def find_wall(
    model: Model, line: Line, gradient: jax.Array, beyond: Trial, best: Point, budget: jax.Array
) -> Wall:
    """Move each variable alone toward `beyond`, then bisect on the one that rises most."""
    size = line.x.size
    trials = size + int(0.75 * jnp.finfo(model.real).nmant)
    least = rise(line, gradient, beyond.x, beyond.values) / 2

    def probe(wall: Wall) -> Wall:
        choosing = wall.evals < size
        variable = jnp.where(choosing, wall.evals, wall.variable)
        value = jnp.where(choosing, beyond.x[variable], (wall.near + wall.far) / 2)
        x = jnp.where(jnp.arange(size) == variable, value, line.x)
        values = fusion.once(model.values(fusion.once(x)))
        height = rise(line, gradient, x, values)
        high = height >= least
        return Wall(
            jnp.where(high, variable, wall.variable),
            jnp.where(
                choosing & high, line.x[variable], jnp.where(choosing | high, wall.near, value)
            ),
            jnp.where(high, value, wall.far),
            # A slope, however steep, passes through the heights between; a jump does not.
            jnp.where(high, height, jnp.where(choosing | (height < least / 2), wall.height, 0)),
            model.keep_better(wall.best, x, values),
            wall.evals + 1,
        )

    def unfinished(wall: Wall) -> jax.Array:
        return (wall.evals < jnp.minimum(budget, trials)) & (
            (wall.evals < size) | (wall.height > 0)
        )

    zero, nothing = jnp.zeros_like(budget), jnp.zeros_like(least)
    return jax.lax.while_loop(unfinished, probe, Wall(zero, nothing, nothing, nothing, best, zero))
