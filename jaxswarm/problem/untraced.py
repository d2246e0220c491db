"""Evaluating functions that JAX cannot trace: NumPy code and outside simulators."""

from typing import Any, Protocol

import numpy as np

from jaxswarm.problem.calls import ROLES, read_values, scalar

Values = tuple[np.ndarray, np.ndarray, np.ndarray]


class Functions(Protocol):
    """What evaluating needs of a problem, beside a function for each role."""

    args: tuple[Any, ...]
    vectorized: bool

    def unflatten(self, x: Any) -> Any: ...


def _call(problem: Functions, role: str, flat: np.ndarray) -> list[np.ndarray]:
    function = getattr(problem, role)
    if function is None:
        return []
    try:
        # A copy, because the function may write to its argument.
        values = function(problem.unflatten(flat.copy()), *problem.args)
    except Exception as error:
        x = problem.unflatten(flat)
        with np.printoptions(floatmode="unique"):
            where = f"x = {x!r}" if flat.ndim == 1 else f"one of these {len(flat)} points:\n{x!r}"
        error.add_note(f"raised by the {role} function at {where}")
        vars(error).setdefault("x", x)
        raise
    if flat.ndim == 2 and role == "objective" and values is not None:
        values = np.asarray(values)
    return [np.array(piece, np.float64) for piece in read_values(role, values, np)]


def _at_one_point(problem: Functions, flat: np.ndarray) -> Values:
    fun, ineq, eq = (_call(problem, role, flat) for role in ROLES)
    ineq_row, eq_row = (np.concatenate([[], *map(np.ravel, pieces)]) for pieces in (ineq, eq))
    return scalar(fun), ineq_row, eq_row


def _columns(role: str, pieces: list[np.ndarray], count: int) -> np.ndarray:
    for piece in pieces:
        if piece.shape[:1] != (count,):
            raise ValueError(
                f"with vectorized=True the {role} function must return an array with one row for "
                f"each of the {count} points, or a list of such arrays; got shape {piece.shape}"
            )
    return np.column_stack([np.zeros((count, 0)), *(piece.reshape(count, -1) for piece in pieces)])


def evaluate_on_host(problem: Functions, points: Any, done: list[Values] | None = None) -> Values:
    """The objective, inequalities and equalities of flat points, with one row for each point.

    Values are added to `done` point by point, so that they outlive an interruption.
    """
    points = np.asarray(points, np.float64)
    if problem.vectorized:
        fun, ineq, eq = (
            _columns(role, _call(problem, role, points), len(points)) for role in ROLES
        )
        if fun.shape[1] != 1:
            raise ValueError(f"the objective must return a scalar a point; got shape {fun.shape}")
        return fun[:, 0], ineq, eq
    done = [] if done is None else done
    for point in points:
        done.append(_at_one_point(problem, point))
    return stacked(done)


def stacked(found: list[Values]) -> Values:
    """The values of single points as three arrays with one row for each."""
    funs, ineqs, eqs = zip(*found, strict=True)
    for role, rows in (("ineq", ineqs), ("eq", eqs)):
        lengths = sorted({len(row) for row in rows})
        if len(lengths) > 1:
            raise ValueError(
                f"the {role} function must return as many values at every point; got {lengths}"
            )
    return np.array(funs), np.array(ineqs), np.array(eqs)
