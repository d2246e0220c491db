"""The quasi-Newton model of SQP, kept as a factor: the inverse Hessian is `factor @ factor.T`.

A factor stays positive definite under rounding, and turns the subproblem's Hessian into the
identity with no decomposition.
"""

import jax
import jax.numpy as jnp

SOFTENING = 4  # the most by which one step may lower every curvature
DAMPING = 0.2  # the least share of the modelled curvature that an update keeps (Powell, 1978)


def first_factor(span: jax.Array, steepness: jax.Array, radius: jax.Array) -> jax.Array:
    """The model whose free step crosses the share `radius` of the box."""
    return jnp.diag(span * jnp.sqrt(radius / steepness))


def update(factor: jax.Array, move: jax.Array, turn: jax.Array, first: jax.Array) -> jax.Array:
    """The damped BFGS update after a step of `factor @ move` changed the gradient by `turn`."""
    turn = turn @ factor
    square, curvature = move @ move, move @ turn
    # BFGS is quick to raise a curvature and slow to lower one, so lower them all together. The
    # first step also sets their common size.
    ratio = curvature / square
    ratio = jnp.where(first, jnp.clip(ratio, 1e-3, 1e6), jnp.clip(ratio, 1 / SOFTENING, 1))
    ratio = jnp.where(curvature > 0, ratio, 0.5)
    turn, curvature = turn / ratio, curvature / ratio

    least = DAMPING * square
    share = jnp.where(curvature < least, (square - least) / (square - curvature), 1)
    turn, curvature = share * turn + (1 - share) * move, jnp.maximum(curvature, least)
    row = move / (jnp.sqrt(square) * jnp.sqrt(curvature)) - turn / curvature
    updated = (factor + jnp.outer(factor @ move, row)) / jnp.sqrt(ratio)
    return jnp.where(jnp.all(jnp.isfinite(row)), updated, factor)
