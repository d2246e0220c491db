"""Problems written for SciPy, pymoo or pygmo, as a `Problem`. None of the three is imported."""

import functools
import inspect
import threading
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxswarm.problem.definition import Problem
from jaxswarm.problem.variables.categories import is_number

__all__ = ["from_pygmo", "from_pymoo", "from_scipy"]


def _remembering(function: Callable[[Any], Any]) -> Callable[..., Any]:
    """Remembers each thread's last result: an objective and its constraints often come from one
    call. It is a closure so that a worker process can run it without importing jaxswarm."""
    last: dict[int, tuple[Any, Any]] = {}

    def call(x: np.ndarray, *, fresh: bool = False) -> Any:
        key, thread = x.tobytes(), threading.get_ident()
        if fresh or thread not in last or key != last[thread][0]:
            last[thread] = key, function(x.copy())  # it may write to its argument
        return last[thread][1]

    return call


def from_scipy(
    fun: Callable[..., Any],
    bounds: Any,
    constraints: Any = (),
    *,
    args: Any = (),
    traceable: bool = False,
    x0: Any = None,
    **options: Any,
) -> Problem:
    """A problem from the arguments of `scipy.optimize.minimize` or `differential_evolution`.

    Args:
        bounds: A `Bounds`, a (lower, upper) pair for each variable, or None.
        constraints: One or several of `LinearConstraint`, `NonlinearConstraint`, `Bounds` and the
            dicts of `minimize`. Rows whose two limits are equal become equalities. `fun` is not
            called where an inequality with `keep_feasible` is violated.
        args: Passed to `fun` alone, as in SciPy.
        traceable: True if all the functions are written in `jax.numpy`, which is far faster.
        x0: Gives the number of variables where the bounds do not. It is not a start.
        options: Further arguments of `Problem`. With `vectorized=True` the functions get an array
            of shape (variables, points), as in `differential_evolution`.

    Example:
        >>> from scipy.optimize import LinearConstraint, rosen
        >>> problem = jsw.adapters.from_scipy(rosen, [(0, 2)] * 2, LinearConstraint([1, 1], ub=1))
        >>> print(*problem.evaluate([1.0, 1.0]))
        0.0 [1.] []
    """
    given = [] if constraints is None else constraints
    given = given if isinstance(given, list | tuple) else [given]
    args = _read_args(fun, args)
    xp: Any = jnp if traceable else np
    ranges: list[Any] = [_as_range(constraint) for constraint in given]
    if vectorized := options.get("vectorized", False):
        ranges = [(_in_columns(function), low, high) for function, low, high in ranges]
    objective = _in_columns(fun) if vectorized else fun
    # As in SciPy, the flag means nothing for an equality.
    flags = [
        getattr(constraint, "keep_feasible", False) & (low != high)
        for constraint, (_, low, high) in zip(given, ranges, strict=True)
    ]
    keeps_feasible = any(map(np.any, flags))
    lower, upper = _read_bounds(
        bounds, given, x0, None if keeps_feasible else lambda x: fun(x, *args)
    )
    if keeps_feasible:
        traceable, xp = False, np
    if not traceable:
        ranges = [(_remembering(function), low, high) for function, low, high in ranges]

    def rows(equal: bool, kept: bool | None = None) -> Callable[..., Any] | None:
        chosen = [
            (function, low, high, wanted)
            for (function, low, high), flag in zip(ranges, flags, strict=True)
            if np.any(wanted := ((low == high) == equal) & (kept is None or flag == kept))
        ]

        def values(x: Any, *_: Any) -> list[Any]:
            found = []
            for function, low, high, wanted in chosen:
                # The equalities reuse the values of the inequalities, and of nothing earlier.
                reuses = traceable or (equal and np.any(low != high))
                value = xp.asarray(function(x) if reuses else function(x, fresh=True)).reshape(
                    *x.shape[:-1], -1
                )
                low, high = (np.broadcast_to(limit, value.shape[-1]) for limit in (low, high))
                above, below = (
                    np.flatnonzero(np.isfinite(limit) & wanted) for limit in (high, low)
                )
                found.append(value[..., above] - high[above])
                if not equal:
                    found.append(low[below] - value[..., below])
            return found

        return values if chosen else None

    options |= {"args": args, "traceable": traceable}
    if not keeps_feasible:
        return Problem(objective, lower, upper, rows(False), rows(True), **options)
    others = rows(False, kept=False)  # which may be as expensive as the objective, and as fragile

    def model(x: Any, *args: Any) -> dict[str, Any]:
        return {"ineq": others and others(x), "fun": objective(x, *args)}

    options |= {"keep_feasible": True}
    return Problem(model, lower, upper, rows(False, kept=True), rows(True), **options)


def _read_bounds(
    bounds: Any, constraints: Any, x0: Any, objective: Callable[[np.ndarray], Any] | None
) -> tuple[np.ndarray, np.ndarray]:
    """The `objective` is given if it may be called anywhere within them."""
    if bounds is None:
        if x0 is None:
            raise ValueError("with no bounds, give x0 to say how many variables there are")
        bounds = [(None, None)]
    if hasattr(bounds, "lb"):
        lower, upper = np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub)
    else:
        pairs = np.array(bounds, object)
        if pairs.ndim != 2 or pairs.shape[1] != 2:
            raise ValueError(f"bounds must be Bounds or (lower, upper) pairs; got {bounds!r}")
        lower = np.array([-np.inf if low is None else low for low in pairs[:, 0]], float)
        upper = np.array([np.inf if high is None else high for high in pairs[:, 1]], float)
    sizes = [] if x0 is None else [np.size(x0)]
    sizes += [np.shape(each.A)[-1] for each in constraints if hasattr(each, "A")]
    if sizes and len(lower) not in (1, sizes[0]):
        raise ValueError(f"there are bounds for {len(lower)} variables, not for {sizes[0]}")
    if sizes:
        return np.broadcast_to(lower, sizes[0]), np.broadcast_to(upper, sizes[0])
    # `Bounds` keeps a scalar as a view of it, and so remembers that it was not given a list.
    scalars = hasattr(bounds, "lb") and all(
        np.ndim(side) == 0 or getattr(side.base, "ndim", 1) == 0 for side in (bounds.lb, bounds.ub)
    )
    if scalars and not (objective and _takes_one_variable(objective, lower[0], upper[0])):
        raise ValueError(
            "scalar Bounds do not say how many variables there are: give x0, as to SciPy's "
            "minimize, or a bound for each variable"
        )
    return lower, upper


def _takes_one_variable(objective: Callable[[np.ndarray], Any], low: float, high: float) -> bool:
    """Whether the objective works with one variable, and would make nothing of a second."""

    def value(*shares: float) -> float | None:
        try:
            with np.errstate(all="ignore"):
                x = max(low, -1e3) + np.array(shares) * (min(high, 1e3) - max(low, -1e3))
                return np.asarray(objective(np.clip(x, low, high)), float).item()
        except Exception:
            return None

    return value(0.4) is not None and value(0.4, 0.3) == value(0.4, 0.8)


def _read_args(fun: Callable[..., Any], args: Any) -> tuple[Any, ...]:
    """SciPy's `minimize` passes a list whole, and `differential_evolution` unpacks it."""
    if not isinstance(args, list):
        return args if isinstance(args, tuple) else (args,)
    try:
        inspect.signature(fun).bind(None, *args)
    except TypeError:
        return (args,)
    except ValueError:  # no signature
        pass
    return tuple(args)


def _in_columns(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of points in columns, as one of points in rows."""
    return lambda x, *args: np.asarray(function(x.T, *args)).T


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
        return lambda x: np.array(matrix, float) @ x, low, high
    return getattr(constraint, "fun", lambda x: x), low, high


def from_pymoo(problem: Any, **options: Any) -> Problem:
    """A pymoo problem, of one objective or several, evaluated a swarm at a time.

    Example:
        >>> from pymoo.problems import get_problem
        >>> problem = jsw.adapters.from_pymoo(get_problem("zdt1"))
        >>> print(problem.dim, problem.objectives)
        30 2
    """
    options = {"objectives": problem.n_obj} | options
    if getattr(problem, "vars", None) is not None:
        return _from_mixed_pymoo(problem, options)
    kind = _variable_type(problem.vtype)
    evaluate = _remembering(lambda x: problem.evaluate(x.astype(kind), return_as_dictionary=True))
    lower, upper = (
        np.broadcast_to(none if bound is None else bound, problem.n_var)
        for bound, none in ((problem.xl, -np.inf), (problem.xu, np.inf))
    )
    defaults: dict[str, Any] = {
        "name": problem.name(),
        "integrality": kind.kind != "f" or None,
        "best_known_front": functools.partial(_front_of, problem) if problem.n_obj > 1 else None,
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


def _front_of(problem: Any) -> np.ndarray | None:
    try:
        return problem.pareto_front()
    except Exception:  # it knows none, or cannot download it
        return None


def _from_mixed_pymoo(problem: Any, options: dict[str, Any]) -> Problem:
    """Its `vars` become named variables, and it gets a dict of Python values for each point."""
    lower, upper, integrality, choices = {}, {}, {}, {}
    convert: dict[str, Any] = {}
    for name, variable in problem.vars.items():
        if hasattr(variable, "options"):
            # Listed numbers come as floats.
            choices[name] = listed = list(variable.options)
            convert[name] = (
                {float(o): o for o in listed}.get if all(map(is_number, listed)) else None
            )
            continue
        kind = convert[name] = getattr(variable, "vtype", float)
        low, high = (0, 1) if kind is bool else variable.bounds
        lower[name], upper[name] = -np.inf if low is None else low, np.inf if high is None else high
        integrality[name] = kind is not float

    def model(x: dict[str, Any]) -> dict[str, Any]:
        point = {n: f(np.asarray(x[n]).item()) if f else x[n] for n, f in convert.items()}
        found = problem.evaluate(np.array([point]), return_as_dictionary=True)
        return {"fun": found["F"][0], "ineq": found.get("G"), "eq": found.get("H")}

    defaults = {"name": problem.name(), "integrality": integrality, "choices": choices or None}
    return Problem(model, lower, upper, traceable=False, **defaults | options)


def _variable_type(vtype: Any) -> np.dtype[Any]:
    """The type of the array that pymoo would hand to a problem with this `vtype`."""
    kind = np.dtype(float if vtype is None else vtype)
    if kind.kind not in "biuf":
        raise ValueError(f"the pymoo problem's vtype must be a real, integer or bool type: {vtype}")
    return np.dtype(float) if kind.kind == "f" else kind


def from_pygmo(problem: Any, **options: Any) -> Problem:
    """A `pygmo.problem`, or the user-defined problem that one would wrap.

    Its `c_tol` is not used: equalities are judged as `eq_tol` says, and inequalities strictly.

    Example:
        >>> import pygmo
        >>> problem = jsw.adapters.from_pygmo(pygmo.problem(pygmo.rosenbrock(3)))
        >>> print(problem.evaluate([0.0, 0.0, 0.0])[0])
        2.0
    """

    def count(method: str, default: int = 0) -> int:
        return getattr(problem, method, lambda: default)()

    if not hasattr(problem, "fitness"):
        raise TypeError(f"wrap it first, as pygmo.problem(...): {problem!r} has no fitness method")
    objectives = count("get_nobj", 1)
    lower, upper = problem.get_bounds()
    fitness = _remembering(lambda x: np.asarray(problem.fitness(x)))
    first_ineq = objectives + count("get_nec")
    defaults: dict[str, Any] = {
        "name": problem.get_name() if hasattr(problem, "get_name") else None,
        "integrality": np.arange(len(lower)) >= len(lower) - count("get_nix"),
        "objectives": objectives,
    }
    return Problem(
        lambda x: fitness(x, fresh=True)[:objectives],
        lower,
        upper,
        ineq=(lambda x: fitness(x)[first_ineq:]) if count("get_nic") else None,
        eq=(lambda x: fitness(x)[objectives:first_ineq]) if count("get_nec") else None,
        traceable=False,
        **defaults | options,
    )
