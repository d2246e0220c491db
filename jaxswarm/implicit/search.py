"""Finding the point that `solve` differentiates: a search and then a descent, or descents alone."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.algorithms.sqp import Sqp
from jaxswarm.core import loop
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.evaluation import Point, best_index
from jaxswarm.implicit import descent, large
from jaxswarm.implicit.kkt import Conditions, completed
from jaxswarm.local.evaluators import Traced
from jaxswarm.local.model import DENSE_LIMITS, fits
from jaxswarm.problem import Problem
from jaxswarm.support import precision
from jaxswarm.xla import forms, fusion, one_kernel, sealed
from jaxswarm.xla.loops import ENDLESS

POLISHING_SHARE = 1 / 2  # of the budget, at most


def is_dense(problem: Problem) -> bool:
    return bool(problem.continuous.any()) and fits(problem, problem.sizes, DENSE_LIMITS)


def is_large(problem: Problem) -> bool:
    """Whether its optimality conditions are to be found with no matrix."""
    wanted = bool(problem.continuous.any()) and not is_dense(problem)
    return wanted and large.method_for(Traced(problem)) is not None


def optimum(
    problem: Problem,
    algorithm: Algorithm,
    key: jax.Array,
    start: loop.Start,
    prices: Any,
    runs: int,
) -> tuple[Conditions | Point, jax.Array]:
    """The best point of all runs, with its conditions if it can have any, and what its run spent.

    `start` has flat rows as its `x0`, and a Python integer as its `max_evals`.
    """
    x0, max_evals = start.x0, start.max_evals
    own_starts = None if x0 is None else jnp.broadcast_to(x0, (runs, *x0.shape))
    if isinstance(algorithm, Sqp):
        own_starts = _local_starts(problem, key, x0, runs)[:, None]
        is_plain = algorithm.batch == 1 and not algorithm.by_differences
        if is_plain and is_dense(problem) and Traced(descent.as_stated(problem)).has_derivatives():
            return _completed(_descents(problem, own_starts[:, 0], prices, max_evals))

    polish, cost, most = descent.polish, descent.round_cost(problem.dim), descent.POLISHING_ROUNDS
    if not is_dense(problem):
        polish, cost, most = large.polish, large.ROUND_COST, large.ROUNDS * is_large(problem)
    rounds = min(min(max_evals - algorithm.batch, int(POLISHING_SHARE * max_evals)) // cost, most)
    search = functools.partial(_search, runs=runs, budget=max_evals - rounds * cost)
    start = start._replace(max_evals=None, x0=own_starts)
    best, evals = sealed.call(search, problem, algorithm, key, start)
    if not rounds:
        return best, evals

    def finish(problem: Problem, best: Point, x0: Any, left: jax.Array) -> descent.Ending:
        return polish(descent.seen_from(problem, best.x, x0), best, left)

    left = jnp.minimum(max_evals - evals, ENDLESS)
    at, spent = _completed(sealed.call(finish, problem, best, x0, left))
    return at, evals + spent


def _completed(ending: descent.Ending) -> tuple[Conditions, jax.Array]:
    at, matrix, evals = ending
    return at if matrix is None else completed(at, matrix), evals


def _keys(key: jax.Array, runs: int) -> jax.Array:
    base = jax.random.wrap_key_data(key, impl="threefry2x32")
    return jax.vmap(lambda run: jax.random.fold_in(base, run))(jnp.arange(runs, dtype=np.uint32))


def _best(points: Any, *others: Any) -> Any:
    """Of a batch of runs: all that belongs to the one with the best point."""
    winner = best_index(Point(points.x, points.fun, points.violation))
    return jax.tree.map(lambda leaf: leaf[winner], (points, *others))


def _search(
    problem: Problem,
    algorithm: Algorithm,
    key: jax.Array,
    start: loop.Start,
    runs: int,
    budget: int,
) -> tuple[Point, jax.Array]:
    """Here `x0` has an axis for the runs."""
    joins_kernels = one_kernel.IS_NEEDED and not forms.is_accelerator()
    form = loop.Form(block=loop.BLOCK_ROUNDS, joins_kernels=joins_kernels)

    def begin(key: jax.Array, x0: Any) -> loop.Run:
        own = start._replace(max_evals=budget, x0=None if x0 is None else problem.unflatten(x0))
        return loop.begin(algorithm, key, problem, own, form)

    keys = _keys(key, runs)
    copies, begun = jax.vmap(lambda _: algorithm)(keys), jax.vmap(begin)(keys, start.x0)
    states = loop.advance(copies, begun, problem, ENDLESS, budget, form).state
    return _best(states.best, states.evals)


def _local_starts(problem: Problem, key: jax.Array, starts: Any, runs: int) -> jax.Array:
    """Those that were given, and then random ones."""
    found = [] if starts is None else [jax.vmap(problem.snap)(starts)]
    if missing := runs - sum(map(len, found)):
        units = jax.random.uniform(_keys(key, 1)[0], (missing, problem.dim), precision.real())
        found.append(jax.vmap(problem.from_unit)(units))
    return fusion.once(jnp.concatenate(found))


def _descents(problem: Problem, starts: jax.Array, prices: Any, budget: int) -> descent.Ending:
    def descend(problem: Problem, x: jax.Array, prices: Any) -> descent.Ending:
        evaluator = descent.seen_from(problem, x, x[None])
        return descent.descend(evaluator, x, prices, min(budget, int(ENDLESS)))

    each = functools.partial(sealed.call, descend, problem, together=descent.together(problem))
    if len(starts) == 1:
        return each(starts[0], prices)
    # The multipliers belong to the first start.
    prices = jax.tree.map(lambda own: jnp.pad(own[None], ((0, len(starts) - 1), (0, 0))), prices)
    return _best(*jax.vmap(each)(starts, prices))
