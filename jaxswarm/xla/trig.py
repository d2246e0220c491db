"""Sine and cosine that vectorise on a CPU, where XLA's float64 ones are scalar library calls.

In float64 they are within 3 ulp for arguments up to `EXACT_RANGE` in size. Beyond it the absolute
error grows to the spacing of the argument itself. Float32 uses XLA's own.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp

from jaxswarm.xla.fusion import clamp

EXACT_RANGE = 1e6

# Pi in three pieces. The first two have 32 significant bits, so that their products with a whole
# or half number of turns are exact (Cody and Waite's reduction).
_PI_PIECES = (
    float.fromhex("0x1.921fb544p+1"),
    float.fromhex("0x1.0b4611a6p-33"),
    float.fromhex("0x1.3198a2e037073p-68"),
)
# The Taylor series of (sin(r) / r - 1) / r**2 in r**2; the first omitted term is 1e-18 at pi / 2.
_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(1, 11))


def _sine_from(x: jax.Array, half_turns: jax.Array, whole: jax.Array) -> jax.Array:
    """(-1)**whole * sin(x - half_turns * pi), for a difference within pi / 2."""
    r = x
    for piece in _PI_PIECES:
        r = r - half_turns * piece
    r = clamp(r, -2.0, 2.0)  # only arguments too large to hold a phase are affected
    square = r * r
    series = jnp.full_like(r, _SERIES[-1])
    for coefficient in _SERIES[-2::-1]:
        series = series * square + coefficient
    sine = clamp(r + r * square * series, -1.0, 1.0)  # rounding may carry it past one
    return jnp.where(whole - 2 * jnp.floor(whole * 0.5) == 0, sine, -sine)


@jax.custom_jvp
def _sin(x: jax.Array) -> jax.Array:
    whole = jnp.floor(x * (1 / math.pi) + 0.5)
    return _sine_from(x, whole, whole)


@jax.custom_jvp
def _cos(x: jax.Array) -> jax.Array:
    whole = jnp.floor(x * (1 / math.pi) + 1.0)
    return _sine_from(x, whole - 0.5, whole)


_sin.defjvps(lambda tangent, _, x: tangent * _cos(x))
_cos.defjvps(lambda tangent, _, x: -tangent * _sin(x))


def sin(x: Any) -> jax.Array:
    """The sine of `x`."""
    x = jnp.asarray(x)
    return _sin(x) if x.dtype == jnp.float64 else jnp.sin(x)


def cos(x: Any) -> jax.Array:
    """The cosine of `x`."""
    x = jnp.asarray(x)
    return _cos(x) if x.dtype == jnp.float64 else jnp.cos(x)
