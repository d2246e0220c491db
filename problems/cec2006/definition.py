"""What the 24 definitions share: their record of best known points."""

import functools
import json
from collections.abc import Callable
from importlib import resources
from typing import Any

from jaxswarm.problem import Problem


@functools.cache
def _best_known() -> dict[str, Any]:
    path = resources.files("jaxswarm.problems") / "data" / "cec2006.json"
    return json.loads(path.read_text(encoding="utf-8"))


def define(
    name: str,
    objective: Callable[..., Any],
    lower: list[float],
    upper: list[float],
    *,
    ineq: Callable[..., Any] | None = None,
    eq: Callable[..., Any] | None = None,
) -> Problem:
    """Return a problem that carries the competition's best known point and value."""
    best = _best_known()[name]
    return Problem(
        objective,
        lower,
        upper,
        ineq=ineq,
        eq=eq,
        eq_tol=1e-4,  # the competition's
        name=name,
        best_known=best["fun"],
        best_known_x=best["x"],
    )
