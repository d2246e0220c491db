"""Sending functions and points to other processes, and reading the exceptions that come back.

A chosen object must arrive as the very object that the function compares it with. That is the
one pickled with the function, or the one that the worker's own import of a module has made.
"""

import collections
import contextlib
import functools
import io
import pickle
import sys
import sysconfig
import types
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np

from jaxswarm.problem import Problem
from jaxswarm.problem.variables.categories import name_of
from jaxswarm.run.host import remote

cloudpickle.register_pickle_by_value(remote)

_DEPTH = 3  # of the search in a module, enough for `Catalogue.metals["steel"]`
_VALUES = frozenset({str, bytes, int, float, bool, type(None)})  # nobody tells these from copies
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


class _Deferred:
    """Is unpickled as `function(*args)`."""

    def __init__(self, function: Callable[..., Any], *args: Any) -> None:
        self._call = function, args

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


class Parcel:
    """A function that any executor can send, even one whose `pickle` refuses lambdas."""

    __name__ = "jaxswarm_call"

    def __init__(self, function: Callable[[Any], Any], problem: Problem) -> None:
        self._function = function
        rows = problem._categories.objects.values()
        self._choices = {id(c): c for row in rows for c in row if type(c) not in _VALUES}
        self._sent: dict[int, Any] = {}  # the choices that travel within the function

    def __call__(self, x: Any) -> Any:
        return self._function(x.value if isinstance(x, _Point) else x)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._for_executors,)

    @functools.cached_property
    def _for_executors(self) -> bytes:
        return cloudpickle.dumps(functools.partial(remote.load_and_call, self.pickled))

    def wrap(self, x: Any) -> Any:
        """`x` as it is to be submitted with this function."""
        return x if isinstance(x, np.ndarray) and x.dtype != object else _Point(x, self)

    @functools.cached_property
    def _paths(self) -> dict[int, list[tuple[Any, ...]]]:
        return _paths_in_modules(self._choices) if self._choices else {}

    def _by_path(self, value: Any) -> Any:
        paths = self._paths.get(id(value))
        return paths and (id(value), paths, cloudpickle.dumps(value))

    @functools.cached_property
    def pickled(self) -> bytes:
        met: dict[int, Any] = {}

        def reference(value: Any) -> Any:
            if id(value) not in self._choices:
                return None
            met[id(value)] = value
            return self._by_path(value)

        try:
            file = io.BytesIO()
            pickler = _Pickler(file, reference)
            pickler.dump(self._function)
            pickler.dump(dict(met))  # by the same pickler, so these are no further copies
        except Exception as error:
            raise TypeError(
                f"the problem's functions cannot be sent to other processes ({error}). Open files, "
                "locks and connections inside the function, or pass a ThreadPoolExecutor"
            ) from error
        self._sent, twice = met, not self._paths.keys().isdisjoint(met)
        return cloudpickle.dumps(_Deferred(remote.load, file.getvalue(), twice))

    def pickled_point(self, x: Any) -> bytes:
        def reference(value: Any) -> Any:
            return (id(value), None, None) if id(value) in self._sent else self._by_path(value)

        _, file = self.pickled, io.BytesIO()
        _Pickler(file, reference).dump(x)
        return file.getvalue()


class _Point:
    """Is pickled only if the executor pickles, which one of threads does not."""

    def __init__(self, value: Any, parcel: Parcel) -> None:
        self.value, self._parcel = value, parcel

    def __reduce__(self) -> tuple[Any, ...]:
        return bytes, (self._parcel.pickled_point(self.value),)


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, reference: Callable[[Any], Any]) -> None:
        self._reference = reference
        super().__init__(file)

    def persistent_id(self, value: Any) -> Any:
        return self._reference(value)


def _paths_in_modules(choices: dict[int, Any]) -> dict[int, list[tuple[Any, ...]]]:
    """For each choice that modules hold: their names, with the keys that lead to it."""
    by_value = {"__main__", "__mp_main__", *cloudpickle.list_registry_pickle_by_value()}
    packages = {type(choice).__module__.partition(".")[0] for choice in choices.values()}
    found = collections.defaultdict(list)
    for name, module in list(sys.modules.items()):
        if name in by_value or not issubclass(type(module), types.ModuleType):
            continue
        # Looking deep into every installed library would take seconds.
        file = str(object.__getattribute__(module, "__dict__").get("__file__") or _LIBRARIES[0])
        is_deep = not file.startswith(_LIBRARIES) or name.partition(".")[0] in packages
        level: list[tuple[tuple[Any, ...], Any]] = [((name,), module)]
        for _ in range(_DEPTH if is_deep else 1):
            level = [((*path, k), v) for path, holder in level for k, v in _items(holder)]
            for path, value in level:
                if id(value) in choices:
                    found[id(value)].append(path)
    return dict(found)


def _items(holder: Any) -> list[tuple[Any, Any]]:
    with contextlib.suppress(Exception):  # most objects hold nothing
        members = remote.members(holder)
        pairs = enumerate(members) if isinstance(members, list | tuple) else members.items()
        return [
            (key, value)
            for key, value in list(pairs)
            if type(value) not in _VALUES
            and not issubclass(type(value), types.ModuleType)
            and (type(key) is int or (type(key) is str and not key.startswith("__")))
        ]
    return []


def rebuilt_error(parts: dict[str, Any]) -> Exception:
    """A worker's exception with its own text, and of its own class if that can be had."""

    def without_init() -> Exception:
        kind, args = pickle.loads(parts["type and args"])
        error = kind.__new__(kind)
        error.args = args
        return with_attributes(error)

    def with_attributes(error: Exception) -> Exception:
        for name, value in parts["attributes"].items():
            with contextlib.suppress(Exception):
                vars(error)[name] = pickle.loads(value)
        return error

    error = with_attributes(type(parts["name"], (RuntimeError,), {})(parts["text"]))
    for attempt in (lambda: with_attributes(pickle.loads(parts["whole"])), without_init):
        with contextlib.suppress(Exception):
            if name_of(str(found := attempt())) == name_of(parts["text"]):
                error = found
                break
    error.__cause__ = RuntimeError(f"on the worker:\n{parts['traceback']}")
    return error
