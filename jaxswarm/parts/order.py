"""Order statistics without a sort, which is slow inside a compiled loop."""

import jax
import jax.numpy as jnp
import numpy as np

# Counting ranks is quadratic in the length, and bisection linear. They cost the same near here.
_COUNTED = 256


def kth_smallest(values: jax.Array, places: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
    """For each place, from 1, that entry of the sorted non-negative `values`."""
    if len(values) > _COUNTED:
        return tuple(_bisect(values, place) for place in places)
    smaller = jnp.sum(values[:, None] < values[None, :], axis=0, dtype=values.dtype)
    candidates = tuple(jnp.where(smaller < place, values, 0) for place in places)
    zeros = tuple(np.zeros((), values.dtype) for _ in places)

    def larger(a: tuple[jax.Array, ...], b: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        return tuple(jnp.where(x > y, x, y) for x, y in zip(a, b, strict=True))

    return jax.lax.reduce(candidates, zeros, larger, (0,))


def _bisect(values: jax.Array, place: jax.Array) -> jax.Array:
    """Non-negative floats are ordered as their bits are, so find the answer bit by bit."""
    width = 8 * values.dtype.itemsize
    unsigned = np.dtype(f"uint{width}").type
    bits = jax.lax.bitcast_convert_type(values, unsigned)

    def try_bit(_: jax.Array, carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        found, bit = carry
        smaller = jnp.sum(bits < (found | bit), dtype=values.dtype)
        return jnp.where(smaller < place, found | bit, found), bit >> unsigned(1)

    start = jnp.zeros((), unsigned), jnp.asarray(unsigned(1 << (width - 2)))
    found, _ = jax.lax.fori_loop(0, width - 1, try_bit, start)
    return jax.lax.bitcast_convert_type(found, values.dtype)
