"""Checking those arguments of `Problem` that are not about its variables."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxswarm.support import checks


def check_functions(
    objective: Any, ineq: Any, eq: Any, keep_feasible: bool, traces_vectorized: bool
) -> None:
    for role, function in (("objective", objective), ("ineq", ineq), ("eq", eq)):
        if not callable(function) and (function is not None or role == "objective"):
            hint = ", which may return a list" if isinstance(function, list | tuple) else ""
            raise TypeError(f"{role} must be one function{hint}; got {function!r}")
    if keep_feasible and ineq is None:
        raise ValueError("keep_feasible=True needs `ineq`, as a function of its own")
    if traces_vectorized:
        raise ValueError(
            "vectorized=True goes with traceable=False: write a traceable function for one "
            "point, and jaxswarm vectorises it"
        )


def read_tolerance(eq_tol: Any) -> Any:
    if eq_tol is None:
        return None
    if not isinstance(eq_tol, list | tuple) and np.ndim(eq_tol) == 0:
        checks.number("eq_tol", eq_tol, least=0)
        return eq_tol if checks.is_traced(eq_tol) else float(eq_tol)
    for row, tolerance in enumerate(eq_tol):
        checks.number(f"eq_tol[{row}]", tolerance, least=0)
    return jnp.asarray(eq_tol, float) if checks.is_traced(eq_tol) else np.array(eq_tol, float)


def read_senses(maximize: Any, objectives: int) -> bool | tuple[bool, ...]:
    if np.ndim(maximize) == 0:
        return bool(maximize) if objectives == 1 else (bool(maximize),) * objectives
    if len(maximize) != objectives or not all(sense in (True, False) for sense in maximize):
        raise ValueError(
            f"maximize takes True or False, or one of them for each of objectives={objectives}; "
            f"got {maximize!r}"
        )
    return bool(maximize[0]) if objectives == 1 else tuple(map(bool, maximize))


def read_front(given: Any, objectives: int) -> np.ndarray | None:
    if given is None:
        return None
    front = np.array(given, float)
    if front.shape[1:] != (objectives,) or not (front.size and np.isfinite(front).all()):
        raise ValueError(
            f"best_known_front needs rows of {objectives} finite objectives; got an array of "
            f"shape {front.shape}"
        )
    return front
