"""Order statistics without a sort, which is slow inside a CPU's compiled loop.

Non-negative floats are ordered as their bits are, and integer reductions vectorise where
floating-point ones, whose order of operations is fixed, do not.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.xla import forms

Arrays = tuple[jax.Array, ...]

# Counting ranks takes one kernel but is quadratic in the length; longer arrays are bisected.
_COUNTED = 128
_ROWS = 5  # compared side by side, so that what is left to sum for each entry is short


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
    if len(values) > _COUNTED and forms.is_accelerator():  # each bisection would ask the host
        ordered = jax.lax.sort(bits, is_stable=False)
        found = tuple(jnp.where(place > 0, ordered[place - 1], 0) for place in places)
    elif len(values) > _COUNTED:
        found = tuple(_bisect(bits, place) for place in places)
    else:
        rows = jnp.pad(values, (0, -len(values) % _ROWS), constant_values=np.inf).reshape(_ROWS, -1)
        below: Any = sum((row[None, :] < values[:, None]).astype(bits.dtype) for row in rows)
        smaller = _fold((below, below), jax.lax.add)[0].astype(np.int32)
        found = _fold(tuple(jnp.where(smaller < place, bits, 0) for place in places), jax.lax.max)
    return tuple(jax.lax.bitcast_convert_type(entry, values.dtype) for entry in found)


def _bisect(bits: jax.Array, place: jax.Array) -> jax.Array:
    """Halve an interval around the answer, and shrink it to the entries within. That takes about
    log2(length) passes, and never more than there are bits."""
    top = np.iinfo(bits.dtype).max

    def halve(interval: Arrays) -> Arrays:
        low, high = interval
        within = bits <= low + ((high - low) >> 1)
        (count,) = counts(within)
        sides = jnp.where(within, bits, 0), jnp.where(within, 0, top - bits)
        last_within, from_top = _fold(sides, jax.lax.max)
        enough = count >= place
        return jnp.where(enough, low, top - from_top), jnp.where(enough, last_within, high)

    start: Arrays = jnp.zeros((), bits.dtype), jnp.where(place > 0, top, 0).astype(bits.dtype)
    return jax.lax.while_loop(lambda interval: interval[0] < interval[1], halve, start)[0]
