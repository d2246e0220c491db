"""Scatters that add in a fixed order, so that the same call gives the same result on a GPU.

A GPU adds the updates of one place as its threads arrive, in `x.at[index].add` and in the gradient
of `x[index]`. Here they are summed first, and all but one are then zero.

Why not `xla_gpu_exclude_nondeterministic_ops`: on JAX 0.7 it launches kernels for each index, and
on JAX 0.11 it adds an update that is out of bounds to another member of the batch.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.interpreters import mlir


def lower(traced: Any) -> Any:
    """`traced.lower()`, with each scatter that adds in a fixed order, however deeply it lies."""
    rules = ((jax.lax.scatter_add_p, mlir.lower_fun(_add, multiple_results=False)),)
    return traced.lower(_private_parameters=mlir.LoweringParameters(override_lowering_rules=rules))


def _add(operand: jax.Array, indices: jax.Array, updates: jax.Array, **params: Any) -> jax.Array:
    layout, options = params["dimension_numbers"], {"mode": params["mode"]}
    if params["unique_indices"] or not jnp.issubdtype(updates.dtype, np.inexact):
        options["unique_indices"] = params["unique_indices"]
    elif updates.size and indices.size:
        indices, updates, layout = _merged(indices, updates, layout)
    # This is exactly the sum, by an operation that does not come back here.
    return jax.lax.scatter_sub(operand, indices, -updates, layout, **options)


def _merged(indices: jax.Array, updates: jax.Array, layout: Any) -> tuple[Any, ...]:
    """The same scatter, with the axes (batches, updates, windows) and sorted by index."""
    batches, windows = list(layout.scatter_indices_batching_dims), layout.update_window_dims
    axes = batches + [axis for axis in range(indices.ndim - 1) if axis not in batches]
    outer = [axis for axis in range(updates.ndim) if axis not in windows]
    sizes, along = [indices.shape[axis] for axis in batches], len(batches)
    indices = indices.transpose(*axes, -1).reshape(*sizes, -1, indices.shape[-1])
    updates = updates.transpose([*(outer[axis] for axis in axes), *windows])
    shape = *indices.shape[:-1], *updates.shape[len(outer) :]
    order = jnp.lexsort(jnp.moveaxis(indices, -1, 0))[..., None]
    indices, sums = (
        jnp.take_along_axis(array, order, axis=along, mode="promise_in_bounds")
        for array in (indices, updates.reshape(*indices.shape[:-1], -1))
    )
    count = shape[along]

    def has_equal(ahead: int) -> jax.Array:
        is_equal = jnp.all(indices == jnp.roll(indices, -ahead, along), axis=-1, keepdims=True)
        place = jax.lax.broadcasted_iota(np.int32, is_equal.shape, along) + ahead
        return is_equal & (place >= 0) & (place < count)

    for doubling in range((count - 1).bit_length()):
        sums += jnp.where(has_equal(2**doubling), jnp.roll(sums, -(2**doubling), along), 0)
    layout = layout._replace(
        update_window_dims=tuple(range(along + 1, len(shape))),
        scatter_indices_batching_dims=tuple(range(along)),
    )
    return indices, jnp.where(has_equal(-1), 0, sums).reshape(shape), layout
