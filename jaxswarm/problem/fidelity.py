"""Whether a user's function is still the same function in another precision than the caller's.

Most are, and gain digits in float64. But JAX draws other random numbers there, its integers
overflow elsewhere, and a loop that carries a float32 is refused.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxswarm.problem.fingerprint import equations
from jaxswarm.support import precision

_DRAWS = frozenset({"random_bits", "random_gamma", "rng_bit_generator", "rng_uniform"})
_MAY_OVERFLOW = frozenset({"mul", "integer_pow", "reduce_prod", "cumprod", "shift_left"})
_PROBES = 4
# Of a value's size. Float32 keeps this much of all but a hopelessly ill-conditioned function.
_AGREEMENT = 1e-2


def is_built_in(problem: Any) -> bool:
    """Whether jaxswarm wrote its functions, which suit either precision and read no global."""
    modules = (getattr(f, "__module__", None) or "" for f in problem.functions if f is not None)
    return all(module.startswith("jaxswarm.problems.") for module in modules)


def faithful_precision(problem: Any, wanted: str) -> str:
    """`wanted`, unless a traceable problem would then be another problem: then the caller's."""
    callers = precision.callers()
    if wanted == callers or is_built_in(problem):
        return wanted
    try:
        there = _equations(problem, wanted)
    except Exception:  # if the fault is not the precision's, it will show in the caller's too
        return callers
    # A stochastic problem may draw other numbers: only their distribution counts.
    if (
        not problem.stochastic
        and _draws(there)
        and _draws(there) != _draws(_equations(problem, callers))
    ):
        return callers
    if any(map(_reads_width, there)) and not _agrees(problem, wanted, callers):
        return callers
    return wanted


def precision_note(used: str, wanted: str) -> str:
    remedy = ' For float64, call jax.config.update("jax_enable_x64", True) first.'
    return (
        f"The functions ran in {used}, as in your own calls: in {wanted} they fail or give other "
        f"values, as JAX's random numbers do.{remedy * (used == 'float32')}"
    )


def _anew(problem: Any) -> Callable[[Any], Any]:
    """A new function object each time, or JAX would answer from its cache."""
    return lambda x: problem._evaluate_in_jax(x)


def _equations(problem: Any, mode: str) -> list[Any]:
    with precision.scope(mode):
        # Under an axis of its own, so that JAX shares nothing of this trace with later calls.
        trace = jax.make_jaxpr(_anew(problem), axis_env=[("fidelity", 1)])
        return list(equations(trace(np.zeros(problem.dim, mode))))


def _draws(found: list[Any]) -> list[Any]:
    return [e.outvars[0].aval.dtype for e in found if e.primitive.name in _DRAWS]


def _reads_width(equation: Any) -> bool:
    name = equation.primitive.name
    return name in _MAY_OVERFLOW and equation.outvars[0].aval.dtype.kind in "iu"


def _agrees(problem: Any, *modes: str) -> bool:
    low = np.where(np.isfinite(problem.lower), problem.lower, np.minimum(problem.upper - 1, -1))
    high = np.where(np.isfinite(problem.upper), problem.upper, np.maximum(low + 1, 1))
    points = np.random.default_rng(0).uniform(low, high, (_PROBES, problem.dim))
    tables = []
    for mode in modes:
        with precision.scope(mode):
            values = jax.jit(jax.vmap(lambda x: _anew(problem)(problem.snap(x))))
            tables.append(np.column_stack(values(points.astype(np.float32).astype(mode))))
    a, b = np.where(np.isfinite(tables).all(axis=0), tables, 0)
    return bool((np.abs(a - b) <= _AGREEMENT * np.abs(a).max(axis=0)).all())
