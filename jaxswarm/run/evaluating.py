"""Evaluating given points on the host's behalf, in float64 and outside any search."""

import functools
from typing import Any

import jax
import numpy as np

from jaxswarm.problem import Problem
from jaxswarm.problem.functions import equalities
from jaxswarm.problem.functions.untraced import Values, evaluate_on_host
from jaxswarm.problem.traces.captured import capture_finest
from jaxswarm.support import precision

# Points in one call. One size for all calls lets a problem's checks share one compilation.
_BLOCK = 64


@functools.partial(jax.jit, static_argnames="slack")
def _evaluate_block(problem: Problem, points: jax.Array, count: jax.Array, slack: float) -> Any:
    evaluate = functools.partial(equalities.judged, problem, slack=slack)

    def fill(row: jax.Array, found: Any) -> Any:
        return jax.tree.map(lambda a, v: a.at[row].set(v), found, evaluate(points[row]))

    shapes = jax.eval_shape(problem.evaluate, points[0])
    empty = jax.tree.map(lambda shape: np.zeros((_BLOCK, *shape.shape), shape.dtype), shapes)
    return jax.lax.fori_loop(0, count, fill, empty)


def values_at(problem: Problem, points: np.ndarray, slack: float | None = None) -> Values:
    """The objective, inequalities and equalities, with a row for each flat point. Given a `slack`,
    those of a traceable problem are as a search sees them."""
    if not problem.traceable:
        return evaluate_on_host(problem, points)
    found, mode = [], (captured := capture_finest(problem)).computation.precision
    is_plain = slack is None or captured.eq_tol is not None or not captured.sizes[1]
    posed, slack = (captured._exact(), 0.0) if is_plain else (captured, slack)
    with precision.scope(mode):
        for start in range(0, len(points), _BLOCK):
            rows = np.asarray(points[start : start + _BLOCK], mode)
            block = np.pad(rows, ((0, _BLOCK - len(rows)), (0, 0)))
            values = _evaluate_block(posed, block, len(rows), slack)
            found.append([np.asarray(value, float)[: len(rows)] for value in values])
    fun, ineq, eq = map(np.concatenate, zip(*found, strict=True))
    return fun, ineq, eq


def fun_and_violation(
    problem: Problem, values: Values, eq_tol: Any = None
) -> tuple[np.ndarray, np.ndarray]:
    """The minimised objective, or the sum of several, and the violation. Both are infinite at
    unusable points."""
    fun, ineq, eq = values
    eq_tol = problem._exact().eq_tol if eq_tol is None else eq_tol
    with np.errstate(invalid="ignore", over="ignore"):
        if problem.objectives > 1:
            fun = (problem.signs * fun).sum(-1)
        violation = np.maximum(ineq, 0).sum(-1) + np.maximum(abs(eq) - eq_tol, 0).sum(-1)
    usable = np.isfinite(fun) & np.isfinite(violation)
    return np.where(usable, problem.sign * fun, np.inf), np.where(usable, violation, np.inf)


def best_of(
    problem: Problem, points: np.ndarray, values: Values, eq_tol: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """The best of some points with its values, as the report of one run. Each may have a row of
    its own as `eq_tol`."""
    inside = ((points >= problem.lower) & (points <= problem.upper)).all(axis=-1)
    if problem.relaxable:
        inside &= problem._discrete.allows(points)
    fun, violation = np.where(inside, fun_and_violation(problem, values, eq_tol), np.inf)
    best = np.lexsort((fun, violation))[:1]
    found = {"fun": fun, "violation": violation, "ineq": values[1], "eq": values[2]}
    if problem.eq_tol is None:
        found["eq_tol"] = np.zeros_like(values[2]) if eq_tol is None else eq_tol
    if problem.objectives > 1:
        found["stats/objectives"] = values[0]
    x = np.clip(points[best], problem.lower, problem.upper)
    return {"x": x} | {name: array[best] for name, array in found.items()}
