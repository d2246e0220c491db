"""Order statistics without a sort, which is slow inside a compiled loop.

Non-negative floats are ordered as their bits are, and integer reductions vectorise where
floating-point ones, whose order of operations is fixed, do not.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

Arrays = tuple[jax.Array, ...]

# Counting ranks is quadratic in the length, and bisection linear. They cost the same near here.
_COUNTED = 256


def _fold(arrays: Arrays, combine: Callable[[jax.Array, jax.Array], jax.Array]) -> Arrays:
    """Reduce several arrays over their last axis from zero. XLA fuses the producers of such a
    joint reduction, where for a single one it would store the whole array first."""
    zeros = tuple(np.zeros((), array.dtype) for array in arrays)
    return jax.lax.reduce(
        arrays, zeros, lambda a, b: tuple(map(combine, a, b)), (arrays[0].ndim - 1,)
    )


def counts(*masks: jax.Array) -> Arrays:
    """How many entries of each mask are true, along the last axis."""
    return _fold(tuple(mask.astype(np.int32) for mask in masks), jax.lax.add)


def kth_smallest(values: jax.Array, places: Arrays) -> Arrays:
    """For each int32 place, from 1, that entry of the sorted non-negative `values`; 0 for 0."""
    bits = jax.lax.bitcast_convert_type(values, np.dtype(f"int{8 * values.dtype.itemsize}"))
    if len(values) > _COUNTED:
        found = tuple(_bisect(bits, place) for place in places)
    else:
        even = jnp.pad(bits, (0, len(bits) % 2), constant_values=np.iinfo(bits.dtype).max)
        smaller = jnp.add(*counts(*(half[None, :] < bits[:, None] for half in jnp.split(even, 2))))
        found = _fold(tuple(jnp.where(smaller < place, bits, 0) for place in places), jax.lax.max)
    return tuple(jax.lax.bitcast_convert_type(entry, values.dtype) for entry in found)


def _bisect(bits: jax.Array, place: jax.Array) -> jax.Array:
    """The largest number with fewer than `place` entries below it, found bit by bit."""

    def try_bit(_: jax.Array, carry: Arrays) -> Arrays:
        found, bit = carry
        (smaller,) = counts(bits < (found | bit))
        return jnp.where(smaller < place, found | bit, found), bit >> 1

    width = 8 * bits.dtype.itemsize
    start = jnp.zeros((), bits.dtype), jnp.asarray(1 << (width - 2), bits.dtype)
    return jax.lax.fori_loop(0, width - 1, try_bit, start)[0]
