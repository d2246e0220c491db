"""The settings of a problem and an algorithm in JSON, and the problem's values at fixed points."""

import dataclasses
import enum
import hashlib
import os
from collections.abc import Mapping
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.part import Part
from jaxswarm.problem import Problem
from jaxswarm.problem.variables.categories import name_of, stored_name_of
from jaxswarm.run.evaluating import values_at
from jaxswarm.run.probes import PROBES, probe_points
from jaxswarm.support import precision

_HOST_PROBES = 2
_SCHEDULE_STEPS = (0, 1, 10, 100, 1_000, 10_000, 100_000)
# Other hardware rounds differently, by far less than this share of a function's largest value.
_TOLERANCE = 1e-11


def _digest(*arrays: Any) -> str:
    data = b"".join(np.asarray(array, "<f8").tobytes() for array in arrays)
    return hashlib.sha256(data).hexdigest()[:16]


def same_values(a: Any, b: Any) -> bool:
    """Whether two tables of `values_at` agree to rounding."""
    a, b = np.array(a, float), np.array(b, float)
    if a.shape != b.shape:
        return False
    scale = np.max(np.abs(a), axis=0, where=np.isfinite(a), initial=0)
    return bool(np.isclose(a, b, rtol=0, atol=_TOLERANCE * scale, equal_nan=True).all())


def _probe(problem: Problem) -> list[list[str]] | None:
    """The values at fixed points, as text since JSON has no NaN; None if they are noisy."""
    count = PROBES if problem.traceable else _HOST_PROBES
    values = np.column_stack(values_at(problem, probe_points(problem, count)[[*range(count), 0]]))
    if not same_values(values[:1], values[-1:]):
        return None
    return [[repr(float(value)) for value in row] for row in values[:-1]]


def describe_problem(problem: Problem, probed: Problem | None) -> dict[str, Any]:
    """What makes `problem` the problem that it is. `probed` evaluates it at a few points."""
    leaves = [x for x in jax.tree.leaves(problem.args) if not _is_key(x)]
    numbers = [x for x in leaves if np.asarray(x).dtype.kind in "biuf"]
    return {
        "variables": problem.dim,
        "bounds": _digest(problem.lower, problem.upper, problem._scaling.logarithmic),
        "discrete variables": _digest(
            problem.integrality, *([index, *values] for index, values in problem._discrete.choices)
        ),
        "constraints": [problem.ineq is not None, problem.eq is not None],
        "relaxable": problem.relaxable,
        "stochastic": problem.stochastic,
        "keep_feasible": problem.keep_feasible,
        "objects": [list(map(stored_name_of, row)) for row in problem._categories.objects.values()],
        "choices": [list(map(name_of, row)) for row in problem._categories.objects.values()],
        "eq_tol": np.asarray(problem.eq_tol).tolist(),
        "maximize": np.asarray(problem.maximize).tolist(),
        "args": _digest(*numbers),
        "other args": hashlib.sha256(repr(_words(problem.args)).encode()).hexdigest()[:16],
        "functions": _probe(probed) if probed else None,
    }


def _is_key(value: Any) -> bool:
    return isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)


def _words(value: Any) -> Any:
    """All of an argument that is the same in every process. Of any other object that is its type:
    it may hold handles and counters, which change though the problem does not."""
    if value is None or isinstance(value, str | bytes | enum.Enum | os.PathLike):
        return str(value)
    if _is_key(value):
        return _digest(jax.random.key_data(value))
    if isinstance(value, int | float | np.ndarray | np.generic | jax.Array):
        array = np.asarray(value)
        if array.dtype.kind in "biuf":
            return _digest(array)
        return array.tolist() if array.dtype.kind in "SU" else array.shape
    if isinstance(value, Mapping):
        return sorted((repr(_words(key)), repr(_words(item))) for key, item in value.items())
    if isinstance(value, set | frozenset):
        return sorted(repr(_words(item)) for item in value)
    if isinstance(value, tuple | list):
        return [_words(item) for item in value]
    if dataclasses.is_dataclass(value) and cast(Any, value).__dataclass_params__.frozen:
        return [_words(getattr(value, field.name, None)) for field in dataclasses.fields(value)]
    return getattr(value, "__qualname__", type(value).__name__)


def describe_algorithm(setting: Any) -> Any:
    """An algorithm, or any of its settings, as plain data."""
    if isinstance(setting, Part):
        fields = dataclasses.fields(setting)  # type: ignore[arg-type]
        described = {f.name: describe_algorithm(getattr(setting, f.name)) for f in fields}
        return {"type": type(setting).__name__, **described}
    if setting is None or isinstance(setting, bool | str):
        return setting
    if isinstance(setting, tuple | list):
        return [describe_algorithm(item) for item in setting]
    if isinstance(setting, dict):
        return {str(key): describe_algorithm(item) for key, item in setting.items()}
    if callable(setting):
        try:
            with precision.scope("float64"):
                return [f"{float(setting(np.int64(step))):.10g}" for step in _SCHEDULE_STEPS]
        except Exception:  # not a schedule
            return getattr(setting, "__qualname__", type(setting).__name__)
    return np.asarray(setting, np.float64).tolist()


def differences(stored: Any, given: Any, path: str = "") -> list[str]:
    """How two descriptions differ, in words. A setting that only one has is a later addition."""
    if isinstance(stored, dict) and isinstance(given, dict):
        shared = ["type"] if stored.get("type") != given.get("type") else list(stored)
        return [
            line
            for key in shared
            if key in given
            for line in differences(stored.get(key), given[key], f"{path} {key}".strip())
        ]
    if path.endswith("functions"):
        both = stored is not None and given is not None
        agree = same_values(stored, given) if both else stored is given
        return [] if agree else [f"{path}: the values differ"]
    if isinstance(stored, list) and isinstance(given, list) and len(stored) == len(given):
        pairs = zip(stored, given, strict=True)
        return [line for a, b in pairs for line in differences(a, b, path)][:1]
    if stored == given:
        return []
    if path.endswith(("bounds", "discrete variables", "args", "x0", "history")):
        return [f"{path}: changed"]
    return [f"{path}: was {str(stored)[:60]}, is now {str(given)[:60]}"]
