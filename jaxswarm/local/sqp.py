"""Sequential quadratic programming, one iteration at a time, over a state of fixed shape.

Every threshold is relative to the box, to a gradient or to a rounding error, so the path does not
depend on the units of the variables, the objective or any constraint.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core import fusion
from jaxswarm.core.evaluation import Point
from jaxswarm.local import curvature
from jaxswarm.local.model import Model
from jaxswarm.local.qp import solve_qp
from jaxswarm.local.search import Line, Merit, line_search
from jaxswarm.local.walls import Wall, find_wall, rise

PENALTY = 100  # the first price of a violation; it grows while the subproblem is inconsistent
HOPE = 100  # a descent goes on while this many steps like its last would beat its rival
MAX_FAILURES = 5  # iterations that gain nothing


class Descent(NamedTuple):
    """One local search."""

    x: jax.Array
    values: jax.Array
    lower: jax.Array  # the box, narrowed by any walls found
    upper: jax.Array
    factor: jax.Array  # see `curvature`
    multipliers: jax.Array
    weights: jax.Array  # of the merit function
    move: jax.Array  # the last step, in the subproblem's variables
    slope: jax.Array  # the gradient of the Lagrangian before that step
    scale: jax.Array  # the objective's steepest slope so far, across the box
    penalty: jax.Array  # the price of a violation, in units of that slope
    radius: jax.Array  # the length of a step without curvature, as a share of the box
    margin: jax.Array  # how far inside the constraints it aims, in the model's margins
    age: jax.Array  # iterations since the curvature was last forgotten
    iterations: jax.Array
    failures: jax.Array
    inset: jax.Array  # whether derivatives are taken just inside the box
    may_probe: jax.Array  # for walls
    done: jax.Array
    smooth: jax.Array  # whether it has converged as it would on smooth functions
    best: Point


class _Slopes(NamedTuple):
    values: jax.Array
    jacobian: jax.Array
    steepness: jax.Array  # of each value, across the box
    rounding: jax.Array  # the likely rounding error of each value
    singular: jax.Array


def begin(model: Model, x: jax.Array, radius: Any) -> Descent:
    """A descent from `x`, which must be an allowed point. It costs nothing until it iterates."""
    zero, count = jnp.zeros((), model.real), jnp.zeros((), np.int32)
    rows, no = jnp.zeros(model.rows, model.real), jnp.asarray(False)
    return Descent(
        x=x,
        values=jnp.zeros(model.rows + 1, model.real),
        lower=jnp.where(model.span > 0, model.lower, x),
        upper=jnp.where(model.span > 0, model.upper, x),
        factor=jnp.zeros((x.size, x.size), model.real),
        multipliers=rows,
        weights=rows,
        move=jnp.zeros_like(x),
        slope=jnp.zeros_like(x),
        scale=zero,
        penalty=zero + PENALTY,
        radius=zero + radius,
        margin=zero + 1,
        age=count,
        iterations=count,
        failures=count,
        inset=no,
        may_probe=~no,
        done=no,
        smooth=no,
        best=Point(x, zero + jnp.inf, zero + jnp.inf),
    )


def least_budget(size: int) -> int:
    """The evaluations that an iteration needs: a point, its Jacobian and one trial."""
    return size + 2


def _lengths(rows: jax.Array) -> jax.Array:
    """Euclidean lengths, which in float32 must not overflow or vanish when squared."""
    largest = jnp.max(jnp.abs(rows), axis=1, keepdims=True)
    return largest[:, 0] * jnp.sqrt(
        jnp.sum((rows / jnp.where(largest > 0, largest, 1)) ** 2, axis=1)
    )


def _measure(model: Model, now: Descent) -> tuple[_Slopes, jax.Array]:
    """The values and derivatives at the descent's point, and their cost."""
    # A slope may be infinite on a bound, as that of a square root is.
    inset = model.eps**0.64 * model.span + 2 * model.eps * jnp.abs(now.x)
    inset = jnp.where(now.inset, jnp.minimum(inset, (now.upper - now.lower) / 2), 0)
    inside = jnp.clip(now.x, now.lower + inset, now.upper - inset)
    found, jacobian, by_differences = model.linearise(inside)
    fresh = now.iterations == 0
    values, jacobian = fusion.once(jnp.where(fresh, found, now.values)), fusion.once(jacobian)
    finite = jnp.isfinite(jacobian)
    jacobian = jnp.where(finite, jacobian, 0)
    across = jacobian * jnp.where(inside == now.x, model.span, 1e-4 * model.span)[None]
    rounding = model.rounding(now.x, values, jacobian)
    slopes = _Slopes(values, jacobian, _lengths(across), rounding, ~jnp.all(finite))
    return slopes, now.x.size + (fresh | by_differences).astype(np.int32)


def _propose(model: Model, now: Descent, at: _Slopes) -> tuple[Descent, Merit, Line]:
    """Learn from the last step, and solve the subproblem for the next."""
    gradient, normals = at.jacobian[0], at.jacobian[1:]
    scale = jnp.maximum(now.scale, at.steepness[0])
    unit = jnp.where(scale > 0, scale, 1)
    steepness = jnp.where(
        at.steepness > 0, at.steepness, jnp.append(unit, jnp.ones_like(now.weights))
    )
    on_singular_bound = now.inset & ((now.x <= now.lower) | (now.x >= now.upper))
    turn = jnp.where(on_singular_bound, 0, gradient + now.multipliers @ normals - now.slope)
    factor = jnp.where(
        now.age == 0,
        curvature.first_factor(model.span, steepness[0], now.radius),
        curvature.update(now.factor, now.move, turn, first=now.age == 1),
    )

    margin = now.margin * model.margin(at.rounding)
    low, high = model.limits(margin)
    caps = now.penalty * unit / steepness[1:]
    step = solve_qp(
        gradient @ factor,
        jnp.concatenate([normals @ factor, factor]),
        jnp.concatenate([low - at.values[1:], now.lower - now.x]),
        jnp.concatenate([high - at.values[1:], now.upper - now.x]),
        jnp.concatenate([caps, jnp.full_like(now.x, jnp.inf)]),
    )
    multipliers = step.multipliers[: model.rows]
    wanted = 1.5 * jnp.abs(multipliers)
    weights = jnp.minimum(jnp.maximum(wanted, (now.weights + wanted) / 2), caps)
    merit = Merit(*model.limits(margin / 2), weights)
    change = at.jacobian @ (factor @ step.y)
    level = merit(at.values)
    gain = level - merit(at.values + change)
    noise = 2 * (at.rounding[0] + jnp.abs(multipliers) @ at.rounding[1:])
    line = Line(now.x, at.values, now.lower, now.upper, factor, step, change, level, gain, noise)
    elastic = jnp.any(jnp.abs(multipliers) > 0.99 * caps)
    learned = now._replace(
        factor=factor,
        multipliers=multipliers,
        weights=weights,
        slope=gradient + multipliers @ normals,
        scale=scale,
        penalty=jnp.where(elastic, jnp.minimum(4 * now.penalty, model.eps**-0.5), now.penalty),
    )
    return learned, merit, line


def _narrow(
    model: Model, now: Descent, x: jax.Array, wall: Wall, undefined_at: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The box, less what lies beyond a wall and less a sliver at bounds where values are NaN."""
    sliver = 4 * model.eps * (jnp.maximum(jnp.abs(now.lower), jnp.abs(now.upper)) + model.span)
    lower = jnp.where(undefined_at < 0, jnp.minimum(now.lower + sliver, x), now.lower)
    upper = jnp.where(undefined_at > 0, jnp.maximum(now.upper - sliver, x), now.upper)
    walled = (wall.height > 0) & (jnp.arange(x.size) == wall.variable)
    return (
        jnp.where(walled & (wall.far < wall.near), wall.near, lower),
        jnp.where(walled & (wall.far > wall.near), wall.near, upper),
    )


def iterate(
    model: Model, now: Descent, budget: jax.Array, rival: Any = jnp.inf
) -> tuple[Descent, jax.Array]:
    """One iteration, and the evaluations that it spent, at most `budget`.

    `budget` is at least `least_budget`. The descent gives up once it has plainly settled above
    the objective value `rival`.
    """
    at, spent = _measure(model, now)
    spent = spent.astype(budget.dtype)
    best = model.keep_better(now.best, now.x, at.values)
    learned, merit, line = _propose(model, now, at)
    gain, noise = line.gain, line.noise
    retry = at.singular & ~now.inset
    usable = ~retry & jnp.isfinite(gain) & jnp.any(line.step.y != 0)
    search = line_search(model, merit, line, best, jnp.where(usable, budget - spent, 0))
    spent += search.evals

    beyond = search.rejected
    jump = (
        rise(line, at.jacobian[0], beyond.x, beyond.values)
        > 30 * search.length * gain + 100 * noise
    )
    probing = now.may_probe & (search.length < 0.02) & jump & (now.age > 1)
    wall = find_wall(
        model, line, at.jacobian[0], beyond, search.best, jnp.where(probing, budget - spent, 0)
    )
    walled = wall.height > 0
    moved = search.accepted & ~walled
    x, values = (
        jnp.where(moved, search.trial.x, now.x),
        jnp.where(moved, search.trial.values, at.values),
    )

    settled = ~retry & ~(gain > noise)
    failed = ~retry & ~moved & ~walled
    idle = moved & (line.level - search.trial.merit < 30 * noise)
    hopeless = (now.age > 3) & moved & (search.length == 1) & (line.level - HOPE * gain > rival)
    failures = now.failures + (settled | failed | idle)
    # At a kink the steps vanish, but the gradient of the Lagrangian does not.
    unbalanced = (learned.slope + line.step.multipliers[model.rows :]) * model.span
    balanced = (gain < 1000 * noise) & (jnp.max(jnp.abs(unbalanced)) < 0.01 * learned.scale)
    done = (
        (settled & (model.point(x, values).violation == 0))
        | hopeless
        | (failed & (now.age == 0) & ~settled)
        | ~jnp.all(jnp.isfinite(values))
        | (failures >= MAX_FAILURES)
        | (now.iterations >= 100 + 10 * now.x.size)
    )
    undefined_at = jnp.where(search.undefined, line.step.multipliers[model.rows :], 0)
    lower, upper = _narrow(model, now, x, wall, undefined_at)
    after = learned._replace(
        x=x,
        values=values,
        lower=lower,
        upper=upper,
        move=jnp.where(moved, search.trial.y, 0),
        # Settled but infeasible: rounding is larger than was thought.
        margin=jnp.where(settled, 8 * now.margin, now.margin),
        age=jnp.where(failed | retry, 0, now.age + 1),
        iterations=now.iterations + 1,
        failures=failures,
        inset=now.inset | at.singular | jnp.any(undefined_at != 0),
        may_probe=now.may_probe & (walled | ~probing),
        done=done,
        smooth=hopeless | balanced,
        best=wall.best,
    )
    return after, spent + wall.evals
