"""Problems written for SciPy, pymoo or pygmo, as a `Problem`. None of the three is imported."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxswarm.problem.definition import Problem

__all__ = ["from_pygmo", "from_pymoo", "from_scipy"]


class _LastCall:
    """Remembers the last result: an objective and its constraints often come from one call."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function
        self.last: tuple[Any, Any] = (None, None)

    def __call__(self, x: np.ndarray, *, fresh: bool = False) -> Any:
        key, last = (x.shape, x.tobytes()), self.last
        if fresh or key != last[0]:
            last = self.last = (key, self.function(x))
        return last[1]


def from_scipy(
    fun: Callable[..., Any],
    bounds: Any,
    constraints: Any = (),
    *,
    args: tuple[Any, ...] = (),
    traceable: bool = False,
    **options: Any,
) -> Problem:
    """A problem from the arguments of `scipy.optimize.minimize` or `differential_evolution`.

    Args:
        bounds: A `Bounds`, or a (lower, upper) pair for each variable.
        constraints: One or several of `LinearConstraint`, `NonlinearConstraint`, `Bounds` and the
            dicts of `minimize`. Rows whose two limits are equal become equalities.
        args: Passed to `fun` alone, as in SciPy.
        traceable: True if all the functions are written in `jax.numpy`, which is far faster.
        options: Further arguments of `Problem`.
    """
    if hasattr(bounds, "lb"):
        lower, upper = np.broadcast_arrays(bounds.lb, bounds.ub)
    else:
        pairs = np.array(bounds, float)
        if pairs.ndim != 2 or pairs.shape[1] != 2:
            raise ValueError(f"bounds must be Bounds or (lower, upper) pairs; got {bounds!r}")
        lower, upper = pairs.T
    xp: Any = jnp if traceable else np
    given = constraints if isinstance(constraints, list | tuple) else [constraints]
    ranges = [_as_range(constraint) for constraint in given]
    if not traceable:
        ranges = [(_LastCall(function), low, high) for function, low, high in ranges]

    def rows(equal: bool) -> Callable[..., Any] | None:
        chosen = [each for each in ranges if np.any((each[1] == each[2]) == equal)]

        def values(x: Any, *_: Any) -> list[Any]:
            found = []
            for function, low, high in chosen:
                value = xp.ravel(xp.asarray(function(x)))
                low, high = (np.broadcast_to(limit, value.shape) for limit in (low, high))
                above, below = (
                    np.flatnonzero(np.isfinite(limit) & ((low == high) == equal))
                    for limit in (high, low)
                )
                found.append(value[above] - high[above])
                if not equal:
                    found.append(low[below] - value[below])
            return found

        return values if chosen else None

    return Problem(
        fun, lower, upper, rows(False), rows(True), args=args, traceable=traceable, **options
    )


def _as_range(constraint: Any) -> tuple[Callable[[Any], Any], np.ndarray, np.ndarray]:
    """A SciPy constraint as low <= function(x) <= high."""
    if isinstance(constraint, dict):
        kind = str(constraint.get("type")).lower()
        if kind not in ("eq", "ineq") or "fun" not in constraint:
            raise ValueError("a constraint dict needs 'fun', and 'type' of 'eq' or 'ineq'")
        high = np.array(0.0 if kind == "eq" else np.inf)
        return lambda x: constraint["fun"](x, *constraint.get("args", ())), np.array(0.0), high
    if not hasattr(constraint, "lb"):
        raise TypeError(f"not a SciPy constraint: {constraint!r}")
    low, high = np.broadcast_arrays(np.array(constraint.lb, float), np.array(constraint.ub, float))
    if not (low <= high).all() or (low == np.inf).any() or (high == -np.inf).any():
        raise ValueError(f"a constraint's limits leave no room: lb {low}, ub {high}")
    if hasattr(constraint, "A"):
        matrix = constraint.A.toarray() if hasattr(constraint.A, "toarray") else constraint.A
        return lambda x: x @ np.array(matrix, float).T, low, high
    return getattr(constraint, "fun", lambda x: x), low, high


def from_pymoo(problem: Any, **options: Any) -> Problem:
    """A single-objective pymoo problem, evaluated a swarm at a time."""
    if problem.n_obj != 1:
        raise ValueError(f"jaxswarm minimises one objective; this problem has {problem.n_obj}")
    if getattr(problem, "vars", None) is not None or problem.xl is None or problem.xu is None:
        raise ValueError("the pymoo problem needs bounds in xl and xu, not mixed `vars`")
    evaluate = _LastCall(lambda x: problem.evaluate(x, return_as_dictionary=True))
    lower, upper = (np.broadcast_to(bound, problem.n_var) for bound in (problem.xl, problem.xu))
    defaults: dict[str, Any] = {
        "name": problem.name(),
        "integrality": problem.vtype in (int, bool) or None,
    }
    return Problem(
        lambda x: evaluate(x, fresh=True)["F"],
        lower,
        upper,
        ineq=(lambda x: evaluate(x)["G"]) if problem.n_ieq_constr else None,
        eq=(lambda x: evaluate(x)["H"]) if problem.n_eq_constr else None,
        traceable=False,
        vectorized=True,
        **defaults | options,
    )


def from_pygmo(problem: Any, **options: Any) -> Problem:
    """A single-objective `pygmo.problem`, or the user-defined problem that one would wrap.

    Its `c_tol` is not used: equalities hold to `eq_tol`, and inequalities strictly.
    """

    def count(method: str, default: int = 0) -> int:
        return getattr(problem, method, lambda: default)()

    if not hasattr(problem, "fitness"):
        raise TypeError(f"wrap it first, as pygmo.problem(...): {problem!r} has no fitness method")
    if count("get_nobj", 1) != 1:
        raise ValueError(f"jaxswarm minimises one objective; this problem has {count('get_nobj')}")
    lower, upper = problem.get_bounds()
    fitness = _LastCall(lambda x: np.asarray(problem.fitness(x)))
    first_ineq = 1 + count("get_nec")
    defaults: dict[str, Any] = {
        "name": problem.get_name() if hasattr(problem, "get_name") else None,
        "integrality": np.arange(len(lower)) >= len(lower) - count("get_nix"),
    }
    return Problem(
        lambda x: fitness(x, fresh=True)[0],
        lower,
        upper,
        ineq=(lambda x: fitness(x)[first_ineq:]) if count("get_nic") else None,
        eq=(lambda x: fitness(x)[1:first_ineq]) if count("get_nec") else None,
        traceable=False,
        **defaults | options,
    )
