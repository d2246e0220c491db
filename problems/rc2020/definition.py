"""What the definitions share: best known values, budgets and the organisers' input files."""

import functools
import json
from collections.abc import Callable
from importlib import resources
from typing import Any

import numpy as np

from jaxswarm.problem import Problem
from jaxswarm.problems.input_files import Folder, MissingData, copies, read_rows

EQ_TOL = 1e-4  # the competition's
# Evaluations for a problem of up to so many variables.
_BUDGETS = ((10, 100_000), (30, 200_000), (50, 400_000), (150, 800_000), (np.inf, 1_000_000))
_SOURCE = (
    "They are in SOFTWARE.zip, under Software/CEC2020/input data, at "
    "https://github.com/P-N-Suganthan/2020-RW-Constrained-Optimisation"
)


@functools.cache
def records() -> dict[str, Any]:
    """For each problem its `variables` and `best_known`, and perhaps a point and a `record`."""
    path = resources.files("jaxswarm.problems") / "data" / "rc2020.json"
    return json.loads(path.read_text(encoding="utf-8"))["problems"]


def budget(name: str) -> int:
    return next(evals for most, evals in _BUDGETS if records()[name]["variables"] <= most)


def define(
    name: str, model: Callable[..., Any], lower: Any, upper: Any, integers: Any = ()
) -> Problem:
    """`integers` are indices. Scalar bounds stand for all variables."""
    size, best = records()[name]["variables"], records()[name]["best_known"]
    integrality = np.isin(np.arange(size), integers)
    lower, upper = np.broadcast_to(lower, size), np.broadcast_to(upper, size)
    known = {"best_known": best, "best_known_x": records()[name].get("best_known_x")}
    return Problem(model, lower, upper, eq_tol=EQ_TOL, integrality=integrality, name=name, **known)


def read_table(name: str, data: Folder, file: str, shape: tuple[int, ...]) -> np.ndarray:
    """The numbers in one of the files that problem `name` needs."""
    file = f"Function{file}.txt"
    if data is None:
        raise MissingData(
            f"{name} needs the organisers' input files, such as {file}. {_SOURCE} . "
            "Unpack it, and name the folder with data= or --data"
        )
    try:
        path = next(copies(name, data, file))
    except ValueError as error:
        raise ValueError(f"{error}. {_SOURCE}") from None
    table = read_rows(path)
    if table.shape != (*shape, 1)[:2] or not np.isfinite(table).all():
        size = " by ".join(map(str, shape))
        raise ValueError(f"{path} must hold {size} finite numbers; its shape is {table.shape}")
    return table.reshape(shape)
