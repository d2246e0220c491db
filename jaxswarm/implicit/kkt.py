"""The optimality conditions at a point: multipliers, active set, Newton step and diagnosis."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.evaluation import Point
from jaxswarm.local.evaluators import Traced, differentiate
from jaxswarm.local.sqp.qp import solve_qp
from jaxswarm.xla import forms
from jaxswarm.xla.forms import choose

NEWTON_ROUNDS = 3


class Conditions(NamedTuple):
    """The KKT system at `x`. Its unknowns are the variables, then the multipliers of `rows`."""

    x: jax.Array
    values: jax.Array
    inside: jax.Array  # x, a rounding error away from bounds, on which slopes may be infinite
    rows: jax.Array  # the constraints that hold x in place, or -1 in unused slots
    multipliers: jax.Array  # one per slot
    bound_multipliers: jax.Array
    pinned: jax.Array  # the variables that a bound holds, or that are discrete
    inverse: Any  # the pseudo-inverse of the system's matrix; None without second derivatives
    newton: jax.Array  # where Newton's method goes next
    noise: jax.Array  # a rise of the objective that only rounding and margins explain
    finite: jax.Array
    stationary: jax.Array
    regular: jax.Array


_Carry = tuple[Conditions, jax.Array, jax.Array]


def held_values(values: jax.Array, rows: jax.Array) -> jax.Array:
    """The entries (or rows) of `values` for the constraints in `rows`; zero in unused slots."""
    used = (rows >= 0).reshape((-1,) + (1,) * (values.ndim - 1))
    return jnp.where(used, values[rows + 1], 0)


def lagrangian_gradient(
    values: Callable[[jax.Array], jax.Array], x: jax.Array, rows: jax.Array, multipliers: jax.Array
) -> jax.Array:
    """Raises TypeError if JAX cannot differentiate the functions."""

    def lagrangian(x: jax.Array) -> jax.Array:
        found = values(x)
        return found[0] + multipliers @ held_values(found, rows)

    found = differentiate(lagrangian, x, (jax.jacrev, jax.jacfwd))
    if found is None:
        raise TypeError("the functions have no derivative")
    return found[1]


def _jacobian(evaluator: Traced, x: jax.Array) -> jax.Array:
    """JAX's if it has one, and otherwise by forward differences toward the middle of the box."""
    model, found = evaluator.model, differentiate(evaluator.values, x)
    if found is None:
        step = jnp.minimum(model.eps**0.5 * model.typical(x), model.span / 2)
        moved = x + jnp.where(x - model.lower < model.upper - x, step, -step)
        points = jnp.where(np.eye(x.size + 1, x.size, -1, dtype=bool), moved[None], x[None])
        values = jax.vmap(evaluator.values)(points)
        found = values[0], (values[1:] - values[:1]).T / (moved - x)[None]
    return jnp.where(model.span > 0, found[1], 0)


def conditions_at(
    evaluator: Traced, x: jax.Array, values: jax.Array, feasible: jax.Array
) -> Conditions:
    """The conditions at a point with known values."""
    model = evaluator.model
    size, eps, movable = x.size, model.eps, model.span > 0
    close = eps**0.5
    # The size against which a change of each variable counts as small.
    sizes = jnp.where(movable, jnp.minimum(jnp.abs(x) + 0.01 * model.span, model.span), 0)
    inset = jnp.minimum(2 * eps * (jnp.abs(x) + sizes), model.span / 2)
    inside = jnp.clip(x, model.lower + inset, model.upper - inset)
    jacobian = _jacobian(evaluator, inside)
    finite = jnp.all(jnp.isfinite(jacobian)) & jnp.all(jnp.isfinite(values))
    jacobian = jnp.where(finite, jacobian, 0)
    gradient, normals = jacobian[0], jacobian[1:]
    rounding = model.rounding(x, values, jacobian)
    margin = model.margin(rounding)
    reach = close * sizes + 2 * eps * jnp.abs(x)

    def touching(x: jax.Array, constraints: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        slack = jnp.abs(normals) @ reach + 8 * margin
        return (
            model.is_equality | (constraints >= -slack),
            movable & (x - model.lower <= reach),
            movable & (model.upper - x <= reach),
        )

    # Least squares with signs: the multipliers that best cancel the gradient.
    near, near_lower, near_upper = touching(x, values[1:])
    fit = solve_qp(
        gradient * sizes,
        jnp.concatenate([normals * sizes[None], jnp.diag(sizes)]),
        jnp.where(jnp.concatenate([model.is_equality, near_lower]), 0, -jnp.inf),
        jnp.where(jnp.concatenate([near, near_upper]), 0, jnp.inf),
        jnp.full(model.rows + size, jnp.inf, model.real),
    )
    on_bound = fit.multipliers[model.rows :]
    pinned = ~movable | (on_bound != 0)
    is_inequality = (fit.active >= 0) & (fit.active < model.inequalities)
    equalities = np.arange(model.inequalities, model.rows)
    rows = jnp.concatenate([jnp.where(is_inequality, fit.active, -1), equalities.astype(np.int32)])
    multipliers = jnp.where(rows >= 0, fit.multipliers[rows], 0)
    held = held_values(jacobian, rows)

    second = differentiate(
        lambda x: lagrangian_gradient(evaluator.values, x, rows, multipliers), inside
    )
    slope, hessian = second or (gradient + multipliers @ held, jnp.zeros((size, size), model.real))
    free = ~pinned[:, None] & ~pinned[None]
    hessian = jnp.where(free, hessian, 0)
    finite &= jnp.all(jnp.isfinite(hessian))
    hessian = jnp.where(finite, hessian, 0)
    # What each variable feels when it moves by its own size.
    forces = jnp.abs(gradient) + jnp.abs(multipliers) @ jnp.abs(held) + jnp.abs(hessian) @ sizes
    inverse, definite = _invert(hessian, held, rows >= 0, pinned, sizes, forces)

    low, high = model.limits(margin)
    aim = jnp.where(model.is_equality, jnp.clip(values[1:], low, high), high)
    misses = held_values(values - jnp.append(0, aim), rows)
    residual = jnp.where(pinned, 0, gradient + multipliers @ held)
    newton = jnp.clip(x - (inverse @ jnp.append(residual, misses))[:size], model.lower, model.upper)
    newton = jnp.where(on_bound == 0, newton, jnp.where(on_bound > 0, model.upper, model.lower))

    force = jnp.max(jnp.where(pinned, 0, forces * sizes))
    tolerance = eps ** (1 / 3) if second else eps ** (1 / 4)
    stationary = finite & feasible & (jnp.max(jnp.abs(residual) * sizes) <= tolerance * force)

    # Every inequality or bound that is touched must push back, by more than rounding.
    near, near_lower, near_upper = touching(newton, values[1:] + normals @ (newton - x))
    pushes = jnp.abs(fit.multipliers) * jnp.append(jnp.abs(normals) @ sizes, sizes) > close * force
    firm = jnp.all(pushes | ~jnp.append(near & ~model.is_equality, near_lower | near_upper))
    return Conditions(
        x=x,
        values=values,
        inside=inside,
        rows=rows,
        multipliers=multipliers,
        bound_multipliers=jnp.where(movable, on_bound, -slope * model.problem.continuous),
        pinned=pinned,
        inverse=inverse if second else None,
        newton=jnp.where(finite, newton, x),
        noise=4 * rounding[0] + 2 * jnp.abs(multipliers) @ held_values(jnp.append(0, margin), rows),
        finite=finite,
        stationary=stationary,
        regular=stationary & definite & firm & (second is not None),
    )


def _invert(
    hessian: jax.Array,
    held: jax.Array,
    used: jax.Array,
    pinned: jax.Array,
    sizes: jax.Array,
    forces: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """The pseudo-inverse of the KKT matrix, and whether its inertia is that of a strict minimum
    on independent constraints. Scaling makes both independent of units."""
    largest = jnp.max(jnp.where(pinned, 0, forces * sizes))
    forces = jnp.where(forces > 0, forces, jnp.where(largest > 0, largest, 1) / sizes)
    columns = jnp.where(pinned, 0, jnp.sqrt(sizes / forces))
    lengths = jnp.sqrt(jnp.sum((held * columns[None]) ** 2, axis=1))
    scales = jnp.append(columns, jnp.where(lengths > 0, 1 / lengths, 0))
    corner = jnp.zeros((used.size, used.size), hessian.dtype)
    matrix = jnp.block([[hessian, held.T], [held, corner]]) * scales[:, None] * scales[None]
    spectrum, vectors = jnp.linalg.eigh(jnp.where(jnp.isfinite(matrix), matrix, 0))
    least = jnp.finfo(hessian.dtype).eps ** 0.75
    vectors *= scales[:, None]
    inverse = (vectors * jnp.where(jnp.abs(spectrum) > least, 1 / spectrum, 0)[None]) @ vectors.T
    rising, falling = jnp.sum(spectrum > least), jnp.sum(spectrum < -least)
    return inverse, (rising == jnp.sum(~pinned)) & (falling == jnp.sum(used))


def round_cost(size: int) -> int:
    """The evaluations charged for one round of `settle`: a point and its Jacobian."""
    return size + 2


def settle(evaluator: Traced, best: Point, rounds: int) -> tuple[Conditions, jax.Array]:
    """Polish a point by Newton's method for as long as it stays feasible and gets no worse.

    Comparing objective values places a minimum only to the square root of the rounding error.
    Returns the conditions and the rounds used.
    """
    model = evaluator.model

    @jax.jit
    def examine(x: jax.Array, first: jax.Array) -> tuple[Conditions, jax.Array]:
        values = evaluator.values(x)
        # A swarm's point may be so near a constraint that another evaluation rounds across it.
        feasible = jnp.where(first, best.violation, model.point(x, values).violation) == 0
        return conditions_at(evaluator, x, values, feasible), feasible

    def advance(carry: _Carry) -> _Carry:
        now, used, _ = carry
        new, feasible = examine(now.newton, used == 0)
        no_worse = (new.values[0] <= now.values[0] + now.noise) & (new.stationary >= now.stationary)
        kept = (used == 0) | (feasible & no_worse)
        moves = jnp.any(jnp.abs(new.newton - new.x) > 100 * model.eps * jnp.abs(new.x))
        return choose(kept, new, now), used + 1, kept & feasible & moves & (used + 1 < rounds)

    shapes, _ = examine.eval_shape(best.x, jnp.asarray(True))
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    start = (blank._replace(newton=best.x), jnp.asarray(0), jnp.asarray(True))
    # A loop of known length, so that an accelerator's host is asked only by the subproblem's.
    (end, used, _), _ = jax.lax.scan(
        lambda c, _: (forms.when(c[2], advance, c), None), start, length=rounds
    )
    return end, used
