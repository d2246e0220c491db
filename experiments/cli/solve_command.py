"""`jaxswarm solve`: one problem, shown as text or as JSON."""

import contextlib
import json
import math
import sys
import tomllib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxswarm import algorithms
from jaxswarm.api.minimize import minimize
from jaxswarm.experiments.study.crossing import printable
from jaxswarm.experiments.study.loader import Sources
from jaxswarm.problem import Problem
from jaxswarm.problem.variables.categories import name_of
from jaxswarm.problems import truss
from jaxswarm.results.result import Result
from jaxswarm.support import checks
from jaxswarm.support.storage import replacing

JSON_FORMAT = 1
_RUN_FIELDS = ("x", "fun", "violation", "feasible", "evals", "status", "evals_to_target")


def solve(
    source: str,
    sizes: dict[str, Any],
    algorithm_source: str | None,
    settings: list[str],
    options: dict[str, Any],
    as_json: bool,
    picture: Path | None,
) -> None:
    # What the user's code prints must not end up inside the JSON.
    with printing_aside(as_json):
        sources = Sources()
        name, problem = sources.problem(source, sizes)
        if problem.objectives > 1:
            raise ValueError(f"{name} has {problem.objectives} objectives: use `jaxswarm pareto`")
        method, algorithm = sources.algorithm(
            algorithm_source or algorithms.DEFAULT, dict(map(read_setting, settings))
        )
        if picture is not None:
            if truss.truss_of(problem) is None:
                raise ValueError("--draw is for trusses")
            check_picture(picture)
        result = minimize(problem, algorithm, **options)
    if as_json:
        print(json.dumps(_document(name, method, problem, result), allow_nan=False))
    else:
        print(f"{printable(name)}, by {method}\n{result}")
        if problem.best_known is not None:
            print(f"best known: {problem.best_known:.10g}")
    if picture is not None:
        save_picture(truss.draw(problem, result.best.x), picture)
    if "interrupted" in result.status:
        raise KeyboardInterrupt


@contextlib.contextmanager
def printing_aside(wanted: bool) -> Iterator[None]:
    """Send what is printed to standard error if `wanted`. Ctrl-C is reported later, once."""
    with (
        contextlib.redirect_stdout(sys.stderr if wanted else sys.stdout),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "interrupted")
        yield


def save_picture(figure: Any, picture: Path) -> None:
    with replacing(picture) as file:
        figure.savefig(file, format=picture.suffix[1:].lower())


def read_setting(text: str) -> tuple[str, Any]:
    """KEY=VALUE, the value being a number, true or false, or else text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise ValueError(f"--set takes KEY=VALUE, such as particles=20; got {text!r}")
    with contextlib.suppress(tomllib.TOMLDecodeError):
        return key, tomllib.loads(f"value = {value.lower()}")["value"]
    with contextlib.suppress(ValueError):
        return key, float(value)
    return key, value


def check_picture(picture: Path) -> None:
    checks.lookup(picture.suffix, (".png", ".svg", ".pdf"), "kind of picture")
    if not picture.parent.is_dir():
        raise ValueError(f"--draw: there is no folder {picture.parent}")


def _document(name: str, method: str, problem: Problem, result: Result) -> dict[str, Any]:
    best = result.best
    fields = ["x", "fun", "violation", "feasible", "evals", "status", "run", "violated"]
    fields += ["extra"] * bool(best.extra) + ["standard_error"] * (best.standard_error is not None)
    return _plain(
        {
            "format": JSON_FORMAT,
            "problem": name,
            "algorithm": method,
            "best_known": problem.best_known,
            **{field: getattr(best, field) for field in fields},
            "notes": result.notes,
            "runs": {field: getattr(result, field) for field in _RUN_FIELDS},
        }
    )


def _plain(value: Any) -> Any:
    """As lists and dicts, with null for the infinities that JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if not isinstance(value, str | int | float | None):
        return name_of(value)  # a chosen object
    return None if isinstance(value, float) and not math.isfinite(value) else value
