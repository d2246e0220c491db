"""`solve`: the optimiser as a pure, differentiable function for JAX programs."""

import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm import algorithms
from jaxswarm.core.algorithm import Algorithm, check_budget, read_starts
from jaxswarm.core.closures import call_compiled, without_derivative
from jaxswarm.core.evaluation import Point, best_index
from jaxswarm.core.loop import run_to_end
from jaxswarm.core.random import key_words
from jaxswarm.implicit import derivative, kkt
from jaxswarm.local.evaluators import Traced
from jaxswarm.local.refined import with_refinement
from jaxswarm.local.start import obstacle
from jaxswarm.problem import Problem
from jaxswarm.problem.captured import capture
from jaxswarm.support import checks, precision


class Solution(NamedTuple):
    """The best point of all runs. `x`, `fun` and both kinds of multiplier are differentiable.

    Attributes:
        x: The variables, in the structure in which the bounds were given.
        fun: The objective at `x`.
        violation: The sum of the amounts by which constraints are missed.
        feasible: Whether `violation` is zero.
        multipliers: One for each inequality, then each equality: by how much the objective
            improves per unit by which that constraint's right-hand side, zero, is raised.
        bound_multipliers: The same for the bound that holds each variable, shaped like `x`:
            positive at an upper bound and negative at a lower.
        stationary: `x` is feasible and meets the KKT conditions. Otherwise the multipliers are
            zero, `x` has zero derivative and `fun` has that of the objective at a fixed `x`.
        regular: Moreover `x` is a strict local optimum on independent constraints that all push
            back, so its derivative exists.
        evals: The evaluations that the best run spent.
    """

    x: Any
    fun: jax.Array
    violation: jax.Array
    feasible: jax.Array
    multipliers: jax.Array
    bound_multipliers: Any
    stationary: jax.Array
    regular: jax.Array
    evals: jax.Array


def solve(
    problem: Problem,
    algorithm: Algorithm | str | None = None,
    *,
    key: jax.Array,
    runs: int = 4,
    max_evals: int = 5_000,
    x0: Any = None,
) -> Solution:
    """Search, refine the best point, and return it as a differentiable function of the problem.

    It works under `jit`, `vmap`, `scan` and differentiation, in the caller's precision.
    Derivatives with respect to `args`, values that the functions close over, and the bounds come
    from the optimality conditions, so their cost does not depend on the length of the search.

    Args:
        algorithm: An algorithm, its name, or None for the default. Any is followed by SQP.
        key: A JAX random key.
        runs: How many independent searches to take the best of.
        max_evals: The budget of each run, refinement included.
        x0: One point or several to place in each run's first swarm.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"solve takes a jaxswarm.Problem first; got {problem!r}")
    if not problem.traceable:
        raise ValueError("solve needs a traceable problem: use minimize with traceable=False")
    if checks.is_traced((runs, max_evals)):
        raise TypeError("runs and max_evals shape the program: under jit, make them static")
    algorithm = with_refinement(algorithms.resolve(algorithm))
    problem = capture(problem)
    if problem.continuous.any() and (reason := obstacle(problem)):
        message = f"solve can neither refine nor differentiate x: {reason}."
        warnings.warn(message, UserWarning, stacklevel=2)
    if x0 is not None:
        x0 = jnp.asarray(read_starts(algorithm, problem, x0), precision.real())
    return call_compiled(
        _solve,
        problem,
        algorithm,
        key_words(key),
        x0,
        runs=checks.whole_number("runs", runs, 1),
        max_evals=check_budget(algorithm, max_evals),
    )


def _search(
    problem: Problem, algorithm: Algorithm, key: jax.Array, x0: Any, runs: int, max_evals: int
) -> tuple[Point, jax.Array]:
    """The best point of all runs, and what its run spent."""
    starts = None if x0 is None else problem.unflatten(x0)
    base = jax.random.wrap_key_data(key, impl="threefry2x32")
    keys = jax.vmap(lambda index: jax.random.fold_in(base, index))(
        jnp.arange(runs, dtype=np.uint32)
    )
    states = run_to_end(algorithm, problem, keys, max_evals, starts)
    ends = states.best, states.evals
    winner = best_index(states.best)
    return jax.tree.map(lambda leaf: leaf[winner], ends)


def _solve(
    problem: Problem, algorithm: Algorithm, key: jax.Array, x0: Any, runs: int, max_evals: int
) -> Solution:
    evaluator, cost = Traced(problem), kkt.round_cost(problem.dim)
    rounds = 0 if obstacle(problem) else (max_evals - algorithm.batch) // cost
    rounds = min(rounds, kkt.NEWTON_ROUNDS, max(1, rounds // 20))
    budget = max_evals - rounds * cost
    best, evals = without_derivative(lambda: _search(problem, algorithm, key, x0, runs, budget))
    if rounds:
        at, used = without_derivative(lambda: kkt.settle(evaluator, best, rounds))
        optimum = derivative.attach_derivatives(problem, at)
        stationary, regular, evals = at.stationary, at.regular, evals + used * cost
    else:
        optimum = derivative.hold_still(problem, best)
        # With only discrete variables there is no condition to meet but feasibility.
        stationary = regular = (best.violation == 0) & (not problem.continuous.any())
    return Solution(
        x=problem.unflatten(optimum.x),
        fun=problem.sign * jnp.where(jnp.isfinite(best.fun), optimum.fun, jnp.inf),
        violation=best.violation,
        feasible=best.violation == 0,
        multipliers=optimum.multipliers,
        bound_multipliers=problem.unflatten(optimum.bound_multipliers),
        stationary=stationary,
        regular=regular,
        evals=evals,
    )
