"""Factorises and solves sparse symmetric positive definite systems by running a `Plan`'s tapes.

Every array here has a last axis of systems. `vmap` would put its own axis first, and turn each
operation into scattered scalar loads; the rules below fold it into the last axis, which vectorises.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from jaxswarm.problems.truss import dense
from jaxswarm.problems.truss.elimination import Plan
from jaxswarm.xla import forms


def solve(plan: Plan, entries: Array, multiply: Callable[[Array], Array], loads: Array) -> Array:
    """Solve K x = loads for `loads` of shape (unknowns, cases). NaN unless K is positive definite.

    `entries` add up to one triangle of K, in the order given to the plan. `multiply` applies K,
    and is all that is differentiated: derivatives of any order reuse the one factorisation.
    """

    def solved_by(solver: Callable[[Plan, Array], Callable[[Array], Array]]) -> Callable[[], Array]:
        def run() -> Array:
            substitute = solver(plan, lax.stop_gradient(entries))
            return lax.custom_linear_solve(
                multiply, loads, lambda _, b: substitute(b), symmetric=True
            )

        return run

    if plan.size > dense.MAX_UNKNOWNS:
        solution = solved_by(_solver)()
    else:
        solution = forms.by_platform(solved_by(_solver), solved_by(dense.solver))
    if jax.__version_info__ < (0, 10):
        # Older JAX cannot transpose a solve whose result is unused. A scan makes its zeros real.
        return -lax.map(lax.neg, solution[None])[0]
    return solution


def _solver(plan: Plan, entries: Array) -> Callable[[Array], Array]:
    factors, substitute = _batched_factorise(plan)(entries[:, None]), _batched_substitute(plan)
    return lambda loads: substitute(factors, loads[..., None])[..., 0]


def _rows(array: Array, index: Array) -> Array:
    # Unsigned indices spare JAX the test for negative ones.
    return array.at[index.astype(jnp.uint32)].get(mode="promise_in_bounds")


def _add_rows(array: Array, index: Array, rows: Array) -> Array:
    return array.at[index.astype(jnp.uint32)].add(rows, mode="promise_in_bounds")


def _factorise(plan: Plan, entries: Array) -> Array:
    """1 / D in the places of the diagonal, and L in the others."""

    def run_round(matrix: Array, operations: Any) -> tuple[Array, None]:
        target, left, right, pivot = operations
        change = -_rows(matrix, left) * _rows(matrix, right) / _rows(matrix, pivot)
        return _add_rows(matrix, target, change), None

    empty = jnp.zeros((len(plan.pivot_of), entries.shape[-1]), entries.dtype)
    matrix = _add_rows(empty, jnp.asarray(plan.places), entries)
    rounding = 8 * jnp.finfo(entries.dtype).eps * jnp.abs(matrix[: plan.size])
    matrix, _ = lax.scan(run_round, matrix, plan.factor_tape)
    pivots = matrix[: plan.size]
    inverse = 1 / jnp.where(pivots > rounding, pivots, jnp.nan)
    return matrix.at[: plan.size].set(1) * _rows(inverse, jnp.asarray(plan.pivot_of))


def _substitute(plan: Plan, factors: Array, loads: Array) -> Array:
    def sweep(x: Array, backward: bool) -> Array:
        def run_round(x: Array, operations: Any) -> tuple[Array, None]:
            # Played backwards with its two unknowns exchanged, the tape of L is that of L'.
            target, entry, source = operations[::-1] if backward else operations
            return _add_rows(x, target, -_rows(factors, entry)[:, None] * _rows(x, source)), None

        return lax.scan(run_round, x, plan.solve_tape, reverse=backward)[0]

    x = sweep(jnp.pad(loads, ((0, 1), (0, 0), (0, 0))), backward=False)
    return sweep(x * factors[: plan.size + 1, None], backward=True)[:-1]


def _fold(array: Array) -> Array:
    """Merge the first axis into the last."""
    return jnp.moveaxis(array, 0, -2).reshape(*array.shape[1:-1], len(array) * array.shape[-1])


def _unfold(array: Array, like: Array) -> Array:
    """Take the first axis of `like` out of the last axis again."""
    return jnp.moveaxis(array.reshape(*array.shape[:-1], len(like), like.shape[-1]), -2, 0)


def _batched_factorise(plan: Plan) -> Callable[[Array], Array]:
    factorise = custom_vmap(lambda entries: _factorise(plan, entries))

    @factorise.def_vmap
    def _(size: int, batched: list[bool], entries: Array) -> tuple[Array, bool]:
        return _unfold(factorise(_fold(entries)), entries), True

    return factorise


def _batched_substitute(plan: Plan) -> Callable[[Array, Array], Array]:
    substitute = custom_vmap(lambda factors, loads: _substitute(plan, factors, loads))

    @substitute.def_vmap
    def _(size: int, batched: list[bool], factors: Array, loads: Array) -> tuple[Array, bool]:
        if not batched[1]:
            loads = jnp.broadcast_to(loads, (size, *loads.shape))
        if batched[0]:
            return _unfold(substitute(_fold(factors), _fold(loads)), loads), True
        # One matrix for the whole batch, as in a Jacobian: these are just more load cases.
        _, unknowns, cases, systems = loads.shape
        x = substitute(factors, loads.swapaxes(0, 1).reshape(unknowns, size * cases, systems))
        return x.reshape(unknowns, size, cases, systems).swapaxes(0, 1), True

    return substitute
