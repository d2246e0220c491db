"""Derivatives that are not known: NaN where one is asked for, and nothing where it is masked."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero


def _nan_unless_zero(change: jax.Array, where: Any) -> jax.Array:
    """JAX takes the solver of a symmetric system for its own transpose, and never looks inside.
    So this acts alike on a tangent and on a cotangent, where zero times NaN would be NaN."""

    def poisoned(_: Any, given: jax.Array) -> jax.Array:
        return jnp.where(where & (given != 0), np.nan, jnp.zeros_like(given))

    return jax.lax.custom_linear_solve(lambda same: same, change, poisoned, symmetric=True)


@jax.custom_jvp
def _marked(values: list[jax.Array], is_unknown: list[Any], causes: list[Any]) -> list[jax.Array]:
    return values


def _marked_jvp(primals: Any, tangents: Any) -> tuple[list[jax.Array], list[jax.Array]]:
    values, changes = _marked(*primals), []
    moving = [each for each in tangents[2] if not isinstance(each, SymbolicZero)]
    moves = sum(jnp.sum(_nan_unless_zero(each, True)).real for each in moving)
    for value, where, change in zip(values, primals[1], tangents[0], strict=True):
        change = jnp.zeros_like(value) if isinstance(change, SymbolicZero) else change
        if moving and value.size:
            change += _nan_unless_zero(jnp.full_like(value, moves), where)
        changes.append(change)
    return values, changes


_marked.defjvp(_marked_jvp, symbolic_zeros=True)


def with_unknown(values: Any, is_unknown: Any, problem: Any) -> Any:
    """A pytree of `values`. Where `is_unknown`, which is a like tree of flags, their derivative
    with respect to any number of a captured problem is NaN."""
    leaves, structure = jax.tree.flatten(values)
    causes = [
        leaf
        for leaf in jax.tree.leaves(problem)
        if jnp.issubdtype(jax.typeof(leaf).dtype, np.inexact)
    ]
    return jax.tree.unflatten(structure, _marked(leaves, jax.tree.leaves(is_unknown), causes))
