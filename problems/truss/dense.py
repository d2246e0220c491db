"""The form for a GPU: one library call factorises a whole batch of dense matrices.

The sparse form does a tenth of the arithmetic, but in hundreds of small launches.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.problems.truss import assembly
from jaxswarm.problems.truss.elimination import Plan

MAX_UNKNOWNS = 400  # a matrix of this size takes over a megabyte for each particle


def solver(plan: Plan, entries: Array) -> Callable[[Array], Array]:
    """A function from loads to K^-1 loads, which is NaN unless K is positive definite."""
    lower = np.max(plan.coordinates, axis=0) * plan.size + np.min(plan.coordinates, axis=0)
    matrix = assembly.gathered(lower, entries, plan.size**2).reshape(plan.size, plan.size)
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    rounding = 8 * jnp.finfo(entries.dtype).eps * jnp.diagonal(matrix)
    rigid = jnp.all(jnp.diagonal(factor) ** 2 > rounding)

    def substitute(loads: Array) -> Array:
        x = lax.linalg.triangular_solve(factor, loads, left_side=True, lower=True)
        x = lax.linalg.triangular_solve(factor, x, left_side=True, lower=True, transpose_a=True)
        return jnp.where(rigid, x, np.nan)

    return substitute
