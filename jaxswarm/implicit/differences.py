"""Second derivatives of functions that have only first ones, as behind a `custom_vjp`."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.local.evaluators import Function
from jaxswarm.local.model import Model
from jaxswarm.local.sqp.newton.optimality import sizes

# Each variable costs an evaluation, or two, for one gradient. Beyond so many that takes hours.
MOST_VARIABLES = 5_000
_AT_ONCE = 64  # variables, whose evaluations are in memory together


def steps_at(model: Model, x: jax.Array) -> jax.Array:
    """Of central differences: their truncation then equals their rounding."""
    return model.eps ** (1 / 3) * sizes(model, x)


def for_each_variable(function: Callable[[jax.Array], jax.Array], size: int) -> jax.Array:
    """A row for each variable, from `function` of its index."""
    indices = jnp.arange(size, dtype=np.int32)
    if size <= _AT_ONCE:
        return jax.vmap(function)(indices)
    return jax.lax.map(jax.checkpoint(function), indices, batch_size=_AT_ONCE)


def either_side(function: Function, model: Model, x: jax.Array, steps: jax.Array) -> jax.Array:
    """For each variable, `function` a step below and a step above `x`, or as near as fits."""
    lower, upper, held = jax.lax.stop_gradient((model.lower, model.upper, x))
    shifts = jnp.clip(held, lower + steps, upper - steps) - held

    def pair(index: jax.Array) -> jax.Array:
        offsets = shifts[index] + steps[index] * np.array([-1, 1], x.dtype)
        return jax.vmap(lambda offset: function(x.at[index].add(offset)))(offsets)

    return for_each_variable(pair, x.size)


def slopes(function: Function, model: Model, x: jax.Array, steps: jax.Array) -> jax.Array:
    """A row for each variable. JAX's derivative of these is a difference of gradients."""
    below, above = jnp.moveaxis(either_side(function, model, x, steps), 1, 0)
    return ((above - below).T / jnp.where(steps > 0, 2 * steps, 1)).T


def along(gradient: Function, x: jax.Array, steps: jax.Array) -> Function:
    """Products with the Hessian, in which no variable moves further than its step."""

    def product(direction: jax.Array) -> jax.Array:
        longest = jnp.max(jnp.where(direction != 0, jnp.abs(direction) / steps, 0))
        move = direction / jnp.where(longest > 0, longest, 1)
        above, below = jax.vmap(gradient)(jnp.stack([x + move, x - move]))
        return (above - below) * longest / 2

    return product
