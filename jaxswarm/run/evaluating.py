"""Evaluating given points on the host's behalf, in float64 and outside any search."""

from typing import Any

import jax
import numpy as np

from jaxswarm.problem import Problem
from jaxswarm.problem.captured import capture_finest
from jaxswarm.problem.untraced import Values, evaluate_on_host
from jaxswarm.support import precision

# Points in one call. One size for all calls lets a problem's checks share one compilation.
_BLOCK = 64


@jax.jit
def _evaluate_block(problem: Problem, points: jax.Array, count: jax.Array) -> Any:
    def fill(row: jax.Array, found: Any) -> Any:
        return jax.tree.map(lambda a, v: a.at[row].set(v), found, problem.evaluate(points[row]))

    shapes = jax.eval_shape(problem.evaluate, points[0])
    empty = jax.tree.map(lambda shape: np.zeros((_BLOCK, *shape.shape), shape.dtype), shapes)
    return jax.lax.fori_loop(0, count, fill, empty)


def values_at(problem: Problem, points: np.ndarray) -> Values:
    """The objective, inequalities and equalities, with a row for each flat point."""
    if not problem.traceable:
        return evaluate_on_host(problem, points)
    found, captured = [], capture_finest(problem)
    with precision.scope(mode := captured.computation.precision):
        for start in range(0, len(points), _BLOCK):
            rows = np.asarray(points[start : start + _BLOCK], mode)
            block = np.pad(rows, ((0, _BLOCK - len(rows)), (0, 0)))
            values = _evaluate_block(captured, block, len(rows))
            found.append([np.asarray(value, float)[: len(rows)] for value in values])
    fun, ineq, eq = map(np.concatenate, zip(*found, strict=True))
    return fun, ineq, eq


def fun_and_violation(problem: Problem, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """The minimised objective, or the sum of several, and the violation. Both are infinite at
    unusable points."""
    fun, ineq, eq = values
    with np.errstate(invalid="ignore", over="ignore"):
        if problem.objectives > 1:
            fun = (problem.signs * fun).sum(-1)
        violation = np.maximum(ineq, 0).sum(-1) + np.maximum(abs(eq) - problem.eq_tol, 0).sum(-1)
    usable = np.isfinite(fun) & np.isfinite(violation)
    return np.where(usable, problem.sign * fun, np.inf), np.where(usable, violation, np.inf)


def best_of(problem: Problem, points: np.ndarray, values: Values) -> dict[str, np.ndarray]:
    """The best of some points with its values, as the report of one run."""
    inside = ((points >= problem.lower) & (points <= problem.upper)).all(axis=-1)
    if problem.relaxable:
        inside &= problem._discrete.allows(points)
    fun, violation = np.where(inside, fun_and_violation(problem, values), np.inf)
    best = np.lexsort((fun, violation))[:1]
    found = {"fun": fun, "violation": violation, "ineq": values[1], "eq": values[2]}
    if problem.objectives > 1:
        found["stats/objectives"] = values[0]
    x = np.clip(points[best], problem.lower, problem.upper)
    return {"x": x} | {name: array[best] for name, array in found.items()}
