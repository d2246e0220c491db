"""The JAX precision in which an untraceable function is called, in any thread or process.

That is float64, unless the function would be another one there than in the user's own calls. It
cannot be traced to find out, and calls are too dear to repeat. So the first ones are watched, and
one that reaches `jax.random`, or that JAX refuses, is made again in the caller's precision.

Workers get this module by value, so it imports nothing of jaxswarm's or JAX's.
"""

import contextlib
import importlib
import secrets
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_WATCHED_CALLS = 40  # a swarm's worth, if the function uses JAX at all: watching slows Python down
_REMEMBERED_JOBS = 16


class _Abandoned(BaseException):
    """Ends a call before JAX can keep anything of it. The user's `except` lets it through."""


def in_finest_precision(call: Callable[[Any], list[Any]], callers: str) -> Callable[..., list[Any]]:
    """`call`, whose outputs gain a fourth entry if it had to run in float32."""
    job, seen = secrets.token_hex(8), dict[str, Any]()

    def finest(x: Any) -> list[Any]:
        if not seen:
            seen["state"] = _state_of(job)
        state = seen["state"]
        if state["narrow"]:
            return [*_in_precision(False, call, x), "float32"]
        if state["to watch"] <= 0 or (callers == "float64" and "jax" in sys.modules):
            return _in_precision(True, call, x)
        spare, met = _copied(x), set[str]()
        try:
            outputs = _in_precision(True, _watching(met)(call), x)
        except _Abandoned:
            importlib.import_module("jax")  # on a worker, the function may have been about to
            state["narrow"] = "draws" in met
            return finest(spare)
        except (TypeError, ValueError) as error:
            if "JAX" not in met or "64" not in str(error):
                raise
            outputs = _in_precision(False, call, spare)
            state["narrow"] = True
            return [*outputs, "float32"]
        state["uses JAX"] |= "JAX" in met
        state["to watch"] = state["to watch"] - 1 if state["uses JAX"] else 0
        return outputs

    return finest


def _state_of(job: str) -> dict[str, Any]:
    """An executor may unpickle the function for each call, so the process keeps what it saw."""
    jobs = vars(sys).setdefault("_jaxswarm_precisions", {})
    for old in list(jobs)[:-_REMEMBERED_JOBS]:
        jobs.pop(old, None)
    return jobs.setdefault(job, {"to watch": _WATCHED_CALLS, "uses JAX": False, "narrow": False})


def _in_precision(is_wide: bool, call: Callable[[Any], Any], x: Any) -> Any:
    if (jax := sys.modules.get("jax")) is None:
        return call(x)
    holder = jax if hasattr(jax, "enable_x64") else importlib.import_module("jax.experimental")
    with holder.enable_x64(is_wide):
        return call(x)


@contextlib.contextmanager
def _watching(met: set[str]) -> Iterator[None]:
    has_jax = "jax" in sys.modules

    def hear(frame: Any, *_: Any) -> None:
        module = str(frame.f_globals.get("__name__"))
        if module == "jax" and not has_jax:
            raise _Abandoned
        if module.startswith("jax._src.") and frame.f_code.co_name != "<module>":
            met.add("JAX")
            if module.startswith("jax._src.random"):
                met.add("draws")
                raise _Abandoned

    # A debugger or a profiler keeps its own hook.
    hooks = (sys.gettrace, sys.settrace), (sys.getprofile, sys.setprofile)
    install: Any = next((put for get, put in hooks if get() is None), lambda _: None)
    install(hear)
    try:
        yield
    finally:
        install(None)


def _copied(x: Any) -> Any:
    """An abandoned call may have written to its argument. Chosen objects stay themselves."""

    def own(value: Any) -> Any:
        return value.copy() if isinstance(value, np.ndarray) else value

    if type(x) is not list:
        return own(x)
    return [{k: own(v) for k, v in it.items()} if type(it) is dict else it for it in x]
