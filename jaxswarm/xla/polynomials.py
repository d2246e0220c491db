"""Elementary functions that vectorise on a CPU, where XLA's own are scalar library calls.

They are within 5 ulp. Sines and powers give NaN at arguments for which that would not hold.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

# Pi in pieces. All but the last are so short that their products with a whole or half number of
# turns are exact (Cody and Waite's reduction), for angles up to `_LARGEST_ANGLE`.
_PI_PIECES = {
    "float64": ("0x1.921fb544p+1", "0x1.0b4611a6p-33", "0x1.3198a2e037073p-68"),
    "float32": ("0x1.92p+1", "0x1.fb4p-11", "0x1.444p-23", "0x1.68c234p-38"),
}
_LARGEST_ANGLE = {"float64": 1e6, "float32": 5e3}
# Each series ends before a term that is below rounding on the range of its argument.
_SINE_TERMS = {"float64": 10, "float32": 6}  # up to pi / 2
_LOG_SERIES = [2 / (2 * k + 1) for k in range(1, 11)]  # of log((1 + s) / (1 - s)), up to 0.172
_ARCTAN_SERIES = [(-1) ** k / (2 * k + 1) for k in range(1, 20)]  # up to tan(pi / 8)
_LN2_HIGH, _LN2_LOW = float.fromhex("0x1.62e42feep-1"), float.fromhex("0x1.a39ef35793c76p-33")
_ROOT_HALF_BITS, _MANTISSA_BITS = np.float64(math.sqrt(0.5)).view(np.int64), np.int64(52)
# An error in the logarithm grows with the exponent. Such powers of such bases cannot overflow.
LARGEST_EXPONENT, _LARGEST_BASE = 4, 2.0**200


def _series(x: jax.Array, coefficients: Sequence[float]) -> Any:
    """Odd and even terms apart, as two chains of operations that a core works on side by side."""

    def horner(terms: Sequence[Any]) -> Any:
        return functools.reduce(lambda total, term: total * square + term, reversed(terms))

    square = x * x
    return horner(coefficients[::2]) + x * horner(coefficients[1::2])


def _sine_from(x: jax.Array, half_turns: jax.Array, whole: jax.Array) -> jax.Array:
    """(-1)**whole * sin(x - half_turns * pi), for a difference within pi / 2."""
    r, terms = x, range(1, _SINE_TERMS[x.dtype.name] + 1)
    for piece in _PI_PIECES[x.dtype.name]:
        r = r - half_turns * float.fromhex(piece)
    square, one = r * r, jnp.ones_like(r)
    series = _series(square, [(-1) ** k / math.factorial(2 * k + 1) for k in terms])
    sine = r * (1 + square * series)
    sine = lax.select(sine > 1, one, lax.select(sine < -1, -one, sine))  # rounding may pass one
    sign = 1 - 2 * (whole - 2 * lax.floor(whole * 0.5))
    return lax.select(abs(x) <= _LARGEST_ANGLE[x.dtype.name], sign * sine, np.nan * one)


def sin(x: jax.Array) -> jax.Array:
    whole = lax.floor(x * (1 / math.pi) + 0.5)
    return _sine_from(x, whole, whole)


def cos(x: jax.Array) -> jax.Array:
    whole = lax.floor(x * (1 / math.pi) + 1.0)
    return _sine_from(x, whole - 0.5, whole)


def tan(x: jax.Array) -> jax.Array:
    return sin(x) / cos(x)


def atan(x: jax.Array) -> jax.Array:
    size = jnp.abs(x)
    is_large, is_small = size > math.tan(3 * math.pi / 8), size < math.tan(math.pi / 8)

    def by_size(large: Any, middle: Any, small: Any) -> jax.Array:
        return jnp.where(is_large, large, jnp.where(is_small, small, middle))

    r = by_size(-1, size - 1, size) / by_size(size, size + 1, 1)
    angle = r + r * (r * r) * _series(r * r, _ARCTAN_SERIES)
    return jnp.copysign(by_size(math.pi / 2, math.pi / 4, 0.0) + angle, x)


def _split_log(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """k and log(m), where x = 2**k * m with m between the roots of a half and of two."""
    bits = lax.bitcast_convert_type(x, np.int64)
    k = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    f = lax.bitcast_convert_type(bits - (k << _MANTISSA_BITS), np.float64) - 1
    s, half_square = f / (2 + f), 0.5 * f * f
    tail = s * s * _series(s * s, _LOG_SERIES)
    return k.astype(np.int32).astype(np.float64), f - (half_square - s * (half_square + tail))


def log(x: jax.Array) -> jax.Array:
    k, rest = _split_log(x)
    at_an_end = jnp.where(x == 0, -np.inf, jnp.where(x < 0, np.nan, x))
    return jnp.where((x > 0) & (x < np.inf), k * _LN2_HIGH + (rest + k * _LN2_LOW), at_an_end)


def power(x: jax.Array, y: jax.Array) -> jax.Array:
    k, rest = _split_log(x)
    coarse = jnp.floor(y * 2**30) / 2**30  # so that its product with k is exact
    whole = jnp.floor(k * coarse + 0.5)
    fraction = (k * coarse - whole) + k * (y - coarse)
    exponent = (whole.astype(np.int32).astype(np.int64) + 1023) << _MANTISSA_BITS
    found = jnp.exp(fraction * math.log(2) + y * rest) * lax.bitcast_convert_type(exponent, x.dtype)
    # Not for whole exponents, as people count on 10.0 ** 2 being exactly 100.
    holds = (abs(y) < LARGEST_EXPONENT) & (y != jnp.floor(y))
    return jnp.where(holds & (x > 1 / _LARGEST_BASE) & (x < _LARGEST_BASE), found, np.nan)
