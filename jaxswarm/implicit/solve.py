"""`solve`: the optimiser as a pure, differentiable function for JAX programs."""

import copy
import dataclasses
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm import algorithms
from jaxswarm.algorithms.refined import with_refinement
from jaxswarm.core import loop
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.closures import call_compiled, without_derivative
from jaxswarm.core.evaluation import Point, best_index
from jaxswarm.core.random import key_words
from jaxswarm.core.requirements import check_budget, read_starts, require_problem
from jaxswarm.implicit import derivative, kkt, large
from jaxswarm.local import method
from jaxswarm.local.evaluators import Traced, with_model
from jaxswarm.local.model import Model
from jaxswarm.problem import Problem
from jaxswarm.problem.captured import capture
from jaxswarm.support import checks, precision
from jaxswarm.xla.loops import ENDLESS


class Solution(NamedTuple):
    """The best point of all runs. `x`, `fun` and both kinds of multiplier are differentiable.

    Attributes:
        x: The variables, in the structure in which the bounds were given. A chosen object is its
            place in its list.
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
        algorithm: An algorithm, its name, or None for the default. Any is followed by a descent.
        key: A JAX random key.
        runs: How many independent searches to take the best of.
        max_evals: The budget of each run, refinement included.
        x0: One point or several to place in each run's first swarm.

    Example:
        >>> def least(cap):
        ...     problem = jsw.Problem(lambda x: (x[0] - 3) ** 2, [-5], [5], lambda x: x[0] - cap)
        ...     return jsw.solve(problem, "pso-ring", key=jax.random.key(0), runs=1).fun
        >>> print(f"{jax.jit(jax.grad(least))(1.0):.2f}")
        -4.00
    """
    require_problem(problem, "solve")
    if not problem.traceable:
        raise ValueError("solve needs a traceable problem: use minimize with traceable=False")
    if checks.is_traced((runs, max_evals)):
        raise TypeError("runs and max_evals shape the program: under jit, make them static")
    algorithm = with_refinement(algorithms.resolve(algorithm).sized_for(problem))
    if x0 is not None:
        x0 = jnp.asarray(read_starts(algorithm, problem, x0), precision.real())
    problem = capture(problem)
    if problem.continuous.any() and _conditions(problem) is None:
        message = (
            "solve cannot differentiate x: a problem of this size needs second derivatives in "
            "reverse mode, and JAX has none for these functions."
        )
        warnings.warn(message, UserWarning, stacklevel=2)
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
    start, form = loop.Start(max_evals, starts), loop.Form(block=loop.BLOCK_ROUNDS)
    begun = jax.vmap(lambda key: loop.begin(algorithm, key, problem, start, form))(keys)
    copies = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (runs, *np.shape(leaf))), algorithm)
    states = loop.advance(copies, begun, problem, ENDLESS, max_evals, form).state
    ends = states.best, states.evals
    winner = best_index(states.best)
    return jax.tree.map(lambda leaf: leaf[winner], ends)


def _conditions(problem: Problem) -> tuple[Callable[..., Any], int, int] | None:
    """What finds the optimality conditions, the cost of one of its rounds, and the most rounds."""
    if not problem.continuous.any():
        return None
    if method.fits(problem, problem.sizes, method.DENSE_LIMITS):
        return kkt.settle, kkt.round_cost(problem.dim), kkt.NEWTON_ROUNDS
    if large.has_second_derivatives(Traced(problem)):
        return large.settle, large.ROUND_COST, large.NEWTON_ROUNDS
    return None


def _as_stated(problem: Problem) -> Problem:
    """The problem in the user's own units, with no variable relaxed."""
    stated = copy.copy(problem)
    stated._scaling = dataclasses.replace(problem._scaling, logarithmic=())
    stated._discrete = dataclasses.replace(problem._discrete, relaxable=False)
    return stated


def _seen_from(problem: Problem, x: jax.Array, x0: Any) -> Traced:
    """An evaluator in the user's units, whose idea of a small change suits `x`."""
    evaluator = Traced(_as_stated(problem))
    space = evaluator.model.space
    start_region = (
        space.start_region if x0 is None else space.start_region and space.start_region_around(x0)
    )
    model = Model(evaluator.model.problem, start_region, x)
    model.span = jnp.where(problem.logarithmic, jnp.minimum(model.span, jnp.abs(x)), model.span)
    return with_model(evaluator, model)


def _solve(
    problem: Problem, algorithm: Algorithm, key: jax.Array, x0: Any, runs: int, max_evals: int
) -> Solution:
    settle, cost, most = _conditions(problem) or (kkt.settle, 1, 0)
    rounds = (max_evals - algorithm.batch) // cost
    rounds = min(rounds, most, max(1, rounds // 20))
    budget = max_evals - rounds * cost
    best, evals = without_derivative(lambda: _search(problem, algorithm, key, x0, runs, budget))
    if rounds:
        at, used = without_derivative(lambda: settle(_seen_from(problem, best.x, x0), best, rounds))
        # Newton's method moves only to feasible points, perhaps from one that was not.
        best = best._replace(violation=jnp.where(jnp.any(at.x != best.x), 0, best.violation))
        optimum = derivative.attach_derivatives(_as_stated(problem), at)
        stationary, regular, evals = at.stationary, at.regular, evals + used * cost
    else:
        optimum = derivative.hold_still(_as_stated(problem), best)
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
