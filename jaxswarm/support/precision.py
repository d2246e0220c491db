"""The working precision, which is JAX's mode, and a way to choose it for one scope."""

import contextlib
import contextvars
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np

from jaxswarm.support.checks import lookup

PRECISIONS = ("float64", "float32")


def scope(precision: str) -> AbstractContextManager[Any]:
    """Work in `precision` in this thread until the block ends."""
    # The context manager left `jax.experimental` in JAX 0.8.
    enable_x64 = vars(jax if hasattr(jax, "enable_x64") else jax.experimental)["enable_x64"]
    return enable_x64(lookup(precision, PRECISIONS, "precision") == "float64")


_callers: contextvars.ContextVar[str | None] = contextvars.ContextVar("callers", default=None)


@contextlib.contextmanager
def on_behalf_of_caller(precision: str) -> Iterator[None]:
    """A `scope` within which `callers` still names the precision outside it."""
    token = _callers.set(callers())
    try:
        with scope(precision):
            yield
    finally:
        _callers.reset(token)


def callers() -> str:
    """The precision in which the user's own code runs."""
    return _callers.get() or current()


def full_products() -> AbstractContextManager[Any]:
    """Trace matrix products in full precision, unless the caller has chosen another.

    Newer GPUs otherwise round float32 operands to 11 bits, and no constraint can then be met.
    """
    if jax.config.values["jax_default_matmul_precision"] is not None:
        return contextlib.nullcontext()
    return jax.default_matmul_precision("highest")


def real() -> np.dtype[Any]:
    """The floating-point type of the current mode."""
    return jnp.result_type(float)


def integer() -> np.dtype[Any]:
    """The integer type of the current mode, in which evaluations are counted."""
    return jnp.result_type(int)


def current() -> str:
    """The name of the current mode."""
    return real().name
