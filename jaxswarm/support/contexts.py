"""Carrying JAX's settings, which belong to a thread, into another thread."""

import contextlib
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax

from jaxswarm.support import precision

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")

# JAX's public context managers that change what is traced, compiled or where it runs.
_SETTINGS = (
    *("default_device", "default_matmul_precision", "default_prng_impl", "threefry_partitionable"),
    *("numpy_dtype_promotion", "numpy_rank_promotion", "legacy_prng_key"),
    *("debug_nans", "debug_infs", "debug_key_reuse", "enable_checks", "log_compiles"),
)


def settings() -> tuple[tuple[str, Any], ...]:
    """This thread's settings."""
    values = jax.config.values
    return tuple((name, values[f"jax_{name}"]) for name in _SETTINGS)


def carrying(function: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    """`function`, to be run by any thread under the settings that this one has now."""
    wanted, mode = settings(), precision.current()

    def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Outcome:
        with contextlib.ExitStack() as stack:
            stack.enter_context(precision.scope(mode))
            for (name, value), (_, own) in zip(wanted, settings(), strict=True):
                if value != own:
                    stack.enter_context(getattr(jax, name)(value))
            return function(*args, **kwargs)

    return run
