"""Refinement of one point by SQP, as a pure function."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.local import sqp
from jaxswarm.local.closures import call_compiled, without_derivative
from jaxswarm.local.model import Model
from jaxswarm.problem import Problem
from jaxswarm.problem.captured import capture
from jaxswarm.support import checks, precision

# An iteration takes about variables^2 * (variables + constraints) operations.
MAX_VARIABLES = 300
MAX_JACOBIAN_ENTRIES = 1_000_000
# The first step from a point that is thought to be good, as a share of the box.
POLISH_RADIUS = 0.01


class Refinement(NamedTuple):
    """The best point that a refinement met, and the evaluations that it spent."""

    x: Any
    fun: jax.Array
    violation: jax.Array
    feasible: jax.Array
    evals: jax.Array


def obstacle(problem: Problem) -> str | None:
    """Why SQP cannot be used on a problem, if it cannot, and what to try."""
    if not problem.traceable:
        return "the problem is not traceable. Write it with jax.numpy if you can"
    if not problem.continuous.any():
        return "the problem has no continuous variable. More runs make the answer surer"
    if problem.dim > MAX_VARIABLES:
        return (
            f"the problem has more than {MAX_VARIABLES} variables, so the answer may be far from "
            "an optimum. Split the problem, or finish with a large-scale solver such as Ipopt"
        )
    if problem.dim * Model(problem).rows > MAX_JACOBIAN_ENTRIES:
        return (
            f"the constraints' Jacobian has more than {MAX_JACOBIAN_ENTRIES:,} entries, so the "
            "answer may be far from an optimum. Drop or merge constraints"
        )
    return None


def usual_budget(size: int) -> int:
    """The evaluations within which a descent from a good point nearly always ends."""
    return (size + 4) * (25 + size)


def refine(problem: Problem, x: Any, *, max_evals: int = 100_000) -> Refinement:
    """Descend from `x` to a local optimum by SQP, moving only the continuous variables.

    It works under `jit` and `vmap`, in the caller's precision, and is not differentiated: use
    `jaxswarm.solve` for that. `x` is first moved to the nearest allowed point in the box, and the
    result is never worse than that point. A Jacobian costs one evaluation per variable.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"refine takes a jaxswarm.Problem first; got {problem!r}")
    problem = capture(problem) if problem.traceable else problem
    if problem.continuous.any() and (reason := obstacle(problem)):
        raise ValueError(f"cannot refine: {reason}")
    flat = problem.flatten(x)
    if flat.ndim != 1:
        raise ValueError(f"refine takes one point (vmap it for more); got shape {flat.shape}")
    if not checks.is_traced(flat) and not np.isfinite(flat).all():
        raise ValueError(f"x must be finite; got {x!r}")
    budget = checks.whole_number("max_evals", max_evals, 1, np.iinfo(precision.integer()).max)
    return call_compiled(_refine, problem, jnp.asarray(flat, precision.real()), budget)


def _refine(problem: Problem, x: jax.Array, budget: jax.Array) -> Refinement:
    def descend() -> Refinement:
        model = Model(problem)
        start = problem.snap(jnp.clip(x, model.lower, model.upper))
        given = model.point(start, model.values(start))

        def advance(carry: tuple[sqp.Descent, jax.Array]) -> tuple[sqp.Descent, jax.Array]:
            descent, spent = sqp.iterate(model, carry[0], budget - carry[1])
            return descent, carry[1] + spent

        end, evals = jax.lax.while_loop(
            lambda carry: ~carry[0].done & (budget - carry[1] >= sqp.least_budget(x.size)),
            advance,
            (sqp.begin(model, start, POLISH_RADIUS)._replace(best=given), jnp.ones_like(budget)),
        )
        best = end.best
        fun = problem.sign * best.fun
        return Refinement(
            problem.unflatten(best.x), fun, best.violation, best.violation == 0, evals
        )

    return without_derivative(descend)
