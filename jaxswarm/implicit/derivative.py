"""The derivative of a solution, by the implicit function theorem on its KKT conditions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.core.closures import with_captured
from jaxswarm.core.evaluation import Point
from jaxswarm.implicit import large
from jaxswarm.implicit.kkt import Conditions, held_values, lagrangian_gradient
from jaxswarm.local.evaluators import Traced
from jaxswarm.local.model import Model
from jaxswarm.problem import Problem


class Optimum(NamedTuple):
    x: jax.Array
    fun: jax.Array  # of the objective that is minimised
    multipliers: jax.Array
    bound_multipliers: jax.Array


@jax.custom_jvp
def _change_of(value: jax.Array) -> jax.Array:
    """Zero, with the derivatives of `value`, which is never computed unless they are."""
    # Plain zeros would be unbatched under `vmap`, beside a batched tangent.
    return jnp.where(False, value, 0)


@_change_of.defjvp
def _change_of_jvp(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[Any, Any]:
    return _change_of(primals[0]), tangents[0]


def _guarded(problem: Problem, x: jax.Array, finite: jax.Array) -> Callable[[jax.Array], jax.Array]:
    """The problem's values, cut off from their parameters unless `finite`.

    Masking only the results would let zero times NaN into a parameter that a batch shares.
    """
    return with_captured(
        Traced(problem).values,
        lambda value: jnp.where(finite, value, jax.lax.stop_gradient(value)),
        x,
    )


def hold_still(problem: Problem, best: Point) -> Optimum:
    """A point without optimality conditions: only its objective changes with the problem."""
    model, finite = Model(problem), jnp.isfinite(best.fun)
    change = _change_of(_guarded(problem, best.x, finite)(best.x)[0])
    fun = best.fun + jnp.where(finite, change, 0)
    return Optimum(best.x, fun, jnp.zeros(model.rows, model.real), jnp.zeros_like(best.x))


def _inverse(problem: Problem, at: Conditions) -> Callable[[jax.Array], jax.Array]:
    """Products with the inverse of the KKT matrix, which is held constant."""
    if not isinstance(at.inverse, large.Scales):
        return lambda residual: at.inverse @ residual
    return large.inverse_at(with_captured(Traced(problem).values, jax.lax.stop_gradient, at.x), at)


def attach_derivatives(problem: Problem, at: Conditions) -> Optimum:
    """The solution that `at` describes, as a differentiable function of the problem's numbers.

    Where it is not stationary, `x` is constant and the multipliers are zero.
    """
    model, size = Model(problem), at.x.size
    values = _guarded(problem, at.x, at.finite)
    multipliers = jnp.where(at.stationary, at.multipliers, 0)
    bound_multipliers = jnp.where(at.stationary, jnp.nan_to_num(at.bound_multipliers), 0)
    follows_bound = at.stationary & at.pinned & problem.continuous
    bound = jnp.where(bound_multipliers > 0, model.upper, model.lower)
    eq_tol = model.eq_tol[at.rows] if jnp.ndim(model.eq_tol) else model.eq_tol
    tolerance = jnp.where(at.rows >= model.inequalities, jnp.sign(multipliers) * eq_tol, 0)
    inverse = _inverse(problem, at)

    def misses(found: jax.Array) -> jax.Array:
        return _change_of(held_values(found, at.rows) - tolerance)

    def newton(change: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        """A step that goes nowhere, but makes one more order of derivatives right."""
        x, prices = at.inside + change[:size], multipliers + change[size:]
        slope = _change_of(lagrangian_gradient(values, x, at.rows, prices))
        residual = jnp.append(jnp.where(at.pinned, 0, slope), misses(values(x)))
        step = inverse(jnp.where(at.stationary, residual, 0))
        return jnp.where(moves, change - step, 0), slope

    moves = jnp.append(at.stationary & (~at.pinned | follows_bound), at.stationary & (at.rows >= 0))
    change = jnp.append(jnp.where(follows_bound, _change_of(bound), 0), jnp.zeros_like(multipliers))
    if at.inverse is not None:
        change, slopes = jax.lax.scan(newton, change, length=2)
        bound_multipliers -= jnp.where(follows_bound, slopes[-1], 0)
    multipliers += change[size:]

    # The Lagrangian changes as the optimal value does, even where x and the multipliers are not
    # unique.
    found = values(at.inside + change[:size])
    lagrangian = _change_of(found[0]) + multipliers @ misses(found)
    by_row = jnp.zeros(model.rows + 1, model.real).at[at.rows + 1].add(multipliers)[1:]
    return Optimum(
        at.x + change[:size],
        at.values[0] + jnp.where(at.finite, lagrangian, 0),
        by_row,
        bound_multipliers,
    )
