"""The quasi-Newton model of SQP: damped, self-scaling BFGS, kept as a factor.

A factor stays positive definite under rounding, and turns the subproblem's Hessian into the
identity with no decomposition.
"""

import jax
import jax.numpy as jnp

DAMPING = 0.2  # the least share of the modelled curvature that an update keeps (Powell, 1978)
# BFGS is quick to raise a curvature and slow to lower one, so a step may lower them all, this far.
LEAST_SCALING = 0.25
# The first step sets their common size, within these limits.
FIRST_SCALING = (1e-3, 1e6)
CONCAVE_SCALING = 0.5  # where a step meets negative curvature, the next may be twice as long


def first_factor(span: jax.Array, steepness: jax.Array, radius: jax.Array) -> jax.Array:
    """The model whose free step crosses the share `radius` of the box."""
    return jnp.diag(span * jnp.sqrt(radius / steepness))


def _scaling(ratio: jax.Array, first: jax.Array) -> jax.Array:
    """Oren and Luenberger's factor, from the measured curvature over the modelled one."""
    scaling = jnp.where(first, jnp.clip(ratio, *FIRST_SCALING), jnp.clip(ratio, LEAST_SCALING, 1))
    return jnp.where(ratio > 0, scaling, CONCAVE_SCALING)


def update(factor: jax.Array, move: jax.Array, turn: jax.Array, first: jax.Array) -> jax.Array:
    """The update after a step of `factor @ move` changed the gradient by `turn`."""
    turn = turn @ factor
    square, curvature = move @ move, move @ turn
    scaling = _scaling(curvature / square, first)
    turn, curvature = turn / scaling, curvature / scaling

    least = DAMPING * square
    share = jnp.where(curvature < least, (square - least) / (square - curvature), 1)
    turn, curvature = share * turn + (1 - share) * move, jnp.maximum(curvature, least)
    row = move / (jnp.sqrt(square) * jnp.sqrt(curvature)) - turn / curvature
    updated = (factor + jnp.outer(factor @ move, row)) / jnp.sqrt(scaling)
    return jnp.where(jnp.all(jnp.isfinite(row)), updated, factor)
