"""Noticing that a function would now compute something else.

A compiled program holds the values that its functions read from globals and closures when they
were traced. In a notebook those change between calls, and a cached program would silently answer
the old question.
"""

import dis
import functools
import gc
import itertools
import sys
import types
import zlib
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.part import Part
from jaxswarm.problem.definition import Identity, Problem

_DEPTH = 8
_LIBRARIES = {"jax", "jaxlib", "jaxswarm", "numpy", "scipy", "optax", *sys.stdlib_module_names}
_PLAIN = (bool, int, float, complex, str, bytes, np.generic, type(None))

Snapshot = dict[tuple[Any, ...], Any]


def users_code(problem: Problem, algorithm: Part) -> list[Any]:
    """All that a trace runs or reads and JAX does not see: functions, objects and schedules."""
    opaque = [leaf for leaf in jax.tree.leaves(problem.args) if not hasattr(leaf, "shape")]
    roots = [problem.objective, problem.ineq, problem.eq]
    roots += [leaf for leaf in opaque if not isinstance(leaf, _PLAIN)]
    settings: list[Any] = [algorithm]
    while settings:
        setting = settings.pop()
        if isinstance(setting, Part):
            settings += vars(setting).values()
            if not _is_library(type(setting).__module__):
                settings += vars(type(setting)).values()
        elif isinstance(setting, tuple):
            settings += setting
        elif callable(setting):
            roots.append(setting)
    return roots


def snapshot(roots: list[Any], arrays: list[np.ndarray] | None = None) -> Snapshot:
    """A comparable record of the values within reach of some functions and objects.

    The NumPy arrays among them are added to `arrays`.
    """
    found: Snapshot = {}
    arrays = [] if arrays is None else arrays
    visited: set[int] = set()

    def walk(path: tuple[Any, ...], value: Any, names: set[str]) -> None:
        if isinstance(value, _PLAIN):
            found[path] = repr(value)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            found[path] = (value.shape, value.dtype, zlib.crc32(value.tobytes()))
            arrays.append(value)
        elif id(value) in visited and not isinstance(value, types.ModuleType):
            found[path] = Identity(value)
        else:
            visited.add(id(value))
            found[path] = len(value) if isinstance(value, list | tuple | dict) else Identity(value)
            if isinstance(value, types.FunctionType):
                names = _names_in(value.__code__)
            if len(path) < _DEPTH:
                for key, inner in _contents(value, names):
                    walk((*path, key), inner, names)

    for index, root in enumerate(roots):
        walk((index,), root, set())
    return found


def inputs_only(before: Snapshot, after: Snapshot) -> Snapshot:
    """What tracing left alone. The rest, such as a call counter, is the function's own output."""
    return {path: value for path, value in after.items() if before.get(path) == value}


def unchanged(then: Snapshot, now: Snapshot) -> bool:
    """Whether every recorded value is still what it was."""
    return all(now.get(path) == value for path, value in then.items())


def forget_other_precision(arrays: list[np.ndarray]) -> None:
    """Make JAX read these arrays anew if it holds them in the other precision.

    From version 0.10 it converts a captured array once, in the mode of the first trace that sees
    it. A float64 search would silently get the float32 constants of an earlier `jax.jit`.
    """
    wide = [array for array in arrays if array.dtype in (np.float64, np.int64)]
    seen = jax.eval_shape(lambda: [jnp.asarray(array) for array in wide])
    wanted = [jax.dtypes.canonicalize_dtype(array.dtype) for array in wide]
    if [array.dtype for array in seen] != wanted:
        del seen
        jax.clear_caches()
        gc.collect()


def _is_library(module: Any) -> bool:
    return isinstance(module, str) and module.partition(".")[0] in _LIBRARIES


def _names_in(code: types.CodeType) -> set[str]:
    nested = (const for const in code.co_consts if isinstance(const, types.CodeType))
    return set(code.co_names).union(*map(_names_in, nested))


def _globals_in(code: types.CodeType) -> set[str]:
    """Not all of `co_names`: an attribute such as `.T` is no reading of a global `T`."""
    nested = (const for const in code.co_consts if isinstance(const, types.CodeType))
    loads = (op for op in dis.get_instructions(code) if op.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    return {load.argval for load in loads}.union(*map(_globals_in, nested))


def _contents(value: Any, names: set[str]) -> Iterator[tuple[Any, Any]]:
    """What `value` holds. Of a namespace, only the `names` that the calling code mentions."""
    if isinstance(value, types.FunctionType):
        yield "defaults", (value.__defaults__, value.__kwdefaults__)
        for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            if cell != types.CellType():
                yield name, cell.cell_contents
        if not _is_library(value.__globals__.get("__name__")):
            yield from _named(value.__globals__, _globals_in(value.__code__))
    elif isinstance(value, types.MethodType):
        yield from (("function", value.__func__), ("self", value.__self__))
    elif isinstance(value, functools.partial):
        yield from enumerate((value.func, value.args, value.keywords))
    elif isinstance(value, types.ModuleType):
        if not _is_library(value.__name__):
            yield from _named(vars(value), names)
    elif isinstance(value, dict):
        yield from list(value.items())
    elif isinstance(value, list | tuple):
        yield from enumerate(value)
    elif isinstance(value, type):
        if not _is_library(value.__module__):
            yield from _named(vars(value), names | {"__call__"})
    elif not _is_library(type(value).__module__) or type(value).__name__.endswith("Namespace"):
        yield from itertools.chain(list(getattr(value, "__dict__", {}).items()), [(0, type(value))])


def _named(namespace: Any, names: set[str]) -> Iterator[tuple[str, Any]]:
    return ((name, namespace[name]) for name in sorted(names) if name in namespace)
