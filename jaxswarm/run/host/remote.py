"""What runs on a worker. It is sent by value, and imports nothing of jaxswarm's or JAX's."""

import concurrent.futures
import contextlib
import functools
import io
import os
import pickle
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any

import cloudpickle

_WATCH_SECONDS = 0.2  # a worker outlives its job by this much


def timed(function: Callable[[Any], Any], limit: float | None) -> Callable[[Any], Any]:
    """`function` with the seconds that it took. After `limit` it is left behind in its thread."""

    def call(x: Any) -> tuple[Any, float]:
        began = time.perf_counter()
        try:
            return _without_jax(function(x)), time.perf_counter() - began
        except SystemExit as error:  # passed on, it would end the user's process
            raise RuntimeError(f"the call ended with sys.exit({error.code!r})") from error

    def call_in_thread(x: Any) -> tuple[Any, float | None]:
        future: Any = concurrent.futures.Future()

        def serve() -> None:
            try:
                future.set_result(call(x))
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=serve, daemon=True).start()
        ended = concurrent.futures.wait([future], limit).done
        return future.result() if ended else (None, limit)

    return call if limit is None else call_in_thread


def _without_jax(outputs: Any) -> Any:
    """A JAX array would be rounded on arriving in a process in another mode."""
    if (jax := sys.modules.get("jax")) is None:
        return outputs
    return jax.tree.map(lambda v: jax.device_get(v) if isinstance(v, jax.Array) else v, outputs)


def load(pickled: bytes, twice: bool) -> Callable[[Any], Any]:
    """The function that a `Parcel` holds. It returns an exception as a dict of its parts."""
    choices: dict[int, Any] = {}

    def restored(reference: Any) -> Any:
        key, paths, copy = reference
        if key not in choices:
            choices[key] = _original(paths, pickle.loads(copy))
        return choices[key]

    def reader(data: bytes) -> pickle.Unpickler:
        unpickler = type("Reader", (pickle.Unpickler,), {"persistent_load": staticmethod(restored)})
        return unpickler(io.BytesIO(data))

    if twice:  # the first time imports the modules in which choices are to be found
        reader(pickled).load()
        choices.clear()
    stream = reader(pickled)
    function = stream.load()
    choices.update(stream.load())

    def call(x: Any) -> Any:
        try:
            return function(reader(x).load() if isinstance(x, bytes) else x)
        except Exception as error:
            return _taken_apart(error)

    return call


def members(holder: Any) -> Any:
    """What a module, a class, a container or another object holds, by key."""
    return holder if isinstance(holder, dict | list | tuple) else vars(holder)


def _original(paths: list[tuple[Any, ...]], copy: Any) -> Any:
    """The object that a module here knows as this choice, or else its copy."""
    for module, *keys in paths:
        with contextlib.suppress(Exception):  # not imported here, or filled in later by the user
            found = functools.reduce(lambda at, key: members(at)[key], keys, sys.modules[module])
            names = (name for name, held in vars(sys.modules[module]).items() if held is found)
            if (name := next(names, None)) and (module, name) not in paths:
                continue  # it was defined as another object, whose place the user gave to this one
            if _is_alike(found, copy):
                return found
            # The user has changed it since the import. A place in a list may be another's by now.
            if type(found) is type(copy) and isinstance(keys[-1], str):
                own = vars(found)
                own |= {k: v for k, v in vars(copy).items() if not _is_alike(own.get(k, own), v)}
                return found
    return copy


def _is_alike(found: Any, copy: Any) -> bool:
    # Equal objects may pickle differently, until both have made the round trip.
    return cloudpickle.dumps(pickle.loads(cloudpickle.dumps(found))) == cloudpickle.dumps(copy)


def _pickled(value: Any) -> bytes | None:
    with contextlib.suppress(Exception):
        return cloudpickle.dumps(value)
    return None


def _taken_apart(error: Exception) -> dict[str, Any]:
    """Only bytes and text, as an exception that cannot be unpickled breaks an executor."""
    return {
        "whole": _pickled(error),
        "type and args": _pickled((type(error), error.args)),
        "attributes": {name: _pickled(value) for name, value in vars(error).items()},
        "name": type(error).__name__,
        "text": str(error),
        "traceback": "".join(traceback.format_exception(error)),
    }


def load_and_call(pickled: bytes, x: Any) -> Any:
    """Loading waits for the call: Dask's scheduler would load it too, and pass on copies."""
    try:
        function = pickle.loads(pickled)
    except Exception as error:
        message = f"a worker could not load the problem's functions: {error}"
        raise concurrent.futures.BrokenExecutor(message) from error
    return function(x)


def start(pickled: bytes, job: int) -> None:
    """In a process of our own the function arrives once, and is kept as a module's attribute."""
    threading.Thread(target=_end_with, args=(job,), daemon=True).start()
    vars(sys)["_jaxswarm_function"] = functools.cache(lambda: pickle.loads(pickled))


def call_kept(x: Any) -> Any:
    function = vars(sys)["_jaxswarm_function"]()
    return None if x is None else function(x)


def _end_with(job: int) -> None:
    """A process that is killed cannot end its workers, so each watches it."""
    import psutil

    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(job)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)
    for program in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            program.kill()
    os._exit(1)
