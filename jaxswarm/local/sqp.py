"""Sequential quadratic programming, one iteration at a time, over a state of fixed shape."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.evaluation import Point
from jaxswarm.local.model import Model
from jaxswarm.local.qp import solve_qp
from jaxswarm.local.search import Line, Merit, line_search
from jaxswarm.local.walls import find_wall, rise

MARGIN = 16  # rounding errors by which a descent first aims inside the constraints
PENALTY = 100  # the first price of a violation; it grows while the subproblem is inconsistent
SOFTENING = 4  # the most by which one step may lower every curvature
HOPE = 1000  # a descent goes on while this many steps like its last would beat its rival


class Descent(NamedTuple):
    """One local search."""

    x: jax.Array
    values: jax.Array
    lower: jax.Array  # the box, narrowed by any walls found
    upper: jax.Array
    factor: jax.Array  # the inverse Hessian of the Lagrangian is about factor @ factor.T
    multipliers: jax.Array
    weights: jax.Array  # of the merit function
    move: jax.Array  # the last step, in the subproblem's variables
    slope: jax.Array  # the gradient of the Lagrangian before that step
    scale: jax.Array  # the objective's steepest slope so far, across the box
    penalty: jax.Array  # the price of a violation, in units of that slope
    radius: jax.Array  # the length of a step without curvature, as a share of the box
    inset: jax.Array  # whether derivatives are taken just inside the box
    margin: jax.Array  # how far inside the constraints it aims, in rounding errors
    age: jax.Array  # iterations since the curvature was last forgotten
    iterations: jax.Array
    failures: jax.Array
    may_probe: jax.Array
    done: jax.Array
    smooth: jax.Array  # whether it ended where its model expected, not by failing
    best: Point


def begin(model: Model, x: jax.Array, radius: Any) -> Descent:
    """A descent from `x`, which must be an allowed point. It costs nothing until it iterates."""
    zero, count = jnp.zeros((), model.real), jnp.zeros((), jnp.int32)
    rows = jnp.zeros(model.rows, model.real)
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
        inset=jnp.asarray(False),
        margin=zero + MARGIN,
        age=count,
        iterations=count,
        failures=count,
        may_probe=jnp.asarray(True),
        done=jnp.asarray(False),
        smooth=jnp.asarray(False),
        best=Point(x, zero + jnp.inf, zero + jnp.inf),
    )


def least_budget(size: int) -> int:
    """The evaluations that an iteration needs: a point, its Jacobian and one trial."""
    return size + 2


def _learn_curvature(now: Descent, slope: jax.Array) -> jax.Array:
    """The damped BFGS update, applied to the factor, which so stays positive definite."""
    at_bound = (now.x <= now.lower) | (now.x >= now.upper)
    turn = jnp.where(at_bound & now.inset, 0, slope - now.slope) @ now.factor
    move = now.move
    square, curvature = move @ move, move @ turn
    # BFGS is quick to raise a curvature and slow to lower one, so lower them all together.
    ratio = curvature / square
    ratio = jnp.where(now.age == 1, jnp.clip(ratio, 1e-3, 1e6), jnp.clip(ratio, 1 / SOFTENING, 1))
    ratio = jnp.where(curvature > 0, ratio, 0.5)
    turn, curvature = turn / ratio, curvature / ratio
    least = 0.2 * square
    share = jnp.where(curvature < least, (square - least) / (square - curvature), 1)
    turn, curvature = share * turn + (1 - share) * move, jnp.maximum(curvature, least)
    row = move / (jnp.sqrt(square) * jnp.sqrt(curvature)) - turn / curvature
    factor = (now.factor + jnp.outer(now.factor @ move, row)) / jnp.sqrt(ratio)
    return jnp.where(jnp.all(jnp.isfinite(row)), factor, now.factor)


def iterate(
    model: Model, now: Descent, budget: jax.Array, rival: Any = jnp.inf
) -> tuple[Descent, jax.Array]:
    """One iteration, and the evaluations that it spent, at most `budget`.

    `budget` is at least `least_budget`. The descent gives up once it has plainly settled above
    the objective value `rival`.
    """
    size, eps, span = now.x.size, model.eps, model.span
    fresh = now.iterations == 0
    # Slopes may be infinite on a bound, as that of a square root is.
    inset = now.inset * jnp.minimum(
        eps**0.64 * span + 2 * eps * jnp.abs(now.x) * (span > 0), (now.upper - now.lower) / 2
    )
    inside = jnp.clip(now.x, now.lower + inset, now.upper - inset)
    found, jacobian, extra = model.linearise(inside)
    values = jnp.where(fresh, found, now.values)
    best = model.keep_better(now.best, now.x, values)
    spent = size + jnp.maximum(fresh, extra).astype(budget.dtype)
    singular = ~jnp.all(jnp.isfinite(jacobian))
    retry = singular & ~now.inset
    jacobian = jnp.where(jnp.isfinite(jacobian), jacobian, 0)
    gradient, normals = jacobian[0], jacobian[1:]

    steepness = jnp.sqrt(
        jnp.sum((jacobian * jnp.where(inside == now.x, span, 1e-4 * span)[None]) ** 2, axis=1)
    )
    scale = jnp.maximum(now.scale, steepness[0])
    unit = jnp.where(scale > 0, scale, 1)
    guess = jnp.diag(span * jnp.sqrt(now.radius / jnp.where(steepness[0] > 0, steepness[0], unit)))
    learned = _learn_curvature(now, gradient + now.multipliers @ normals)
    factor = jnp.where(retry, now.factor, jnp.where(now.age == 0, guess, learned))

    rounding = eps * (jnp.abs(values) + jnp.abs(jacobian) @ jnp.abs(now.x))
    margin = now.margin * rounding[1:]
    low, high = model.limits(margin)
    caps = now.penalty * unit / jnp.where(steepness[1:] > 0, steepness[1:], 1)
    step = solve_qp(
        gradient @ factor,
        jnp.concatenate([normals @ factor, factor]),
        jnp.concatenate([low - values[1:], now.lower - now.x]),
        jnp.concatenate([high - values[1:], now.upper - now.x]),
        jnp.concatenate([caps, jnp.full(size, jnp.inf, model.real)]),
    )
    multipliers = step.multipliers[: model.rows]
    elastic = jnp.any(jnp.abs(multipliers) > 0.99 * caps)
    wanted = 1.5 * jnp.abs(multipliers)
    weights = jnp.minimum(jnp.maximum(wanted, (now.weights + wanted) / 2), caps)
    merit = Merit(*model.limits(margin / 2), weights)
    direction = factor @ step.y
    change = jacobian @ direction
    level = merit(values)
    gain = level - merit(values + change)
    noise = 2 * (rounding[0] + jnp.abs(multipliers) @ rounding[1:])
    line = Line(now.x, values, now.lower, now.upper, factor, step, change, gain, noise)
    usable = ~retry & jnp.isfinite(gain) & jnp.any(now.x + direction != now.x)
    search = line_search(model, merit, line, best, usable * (budget - spent))
    spent += search.evals

    beyond = search.rejected
    jump = rise(line, gradient, beyond.x, beyond.values) > 30 * search.length * gain + 100 * noise
    probing = now.may_probe & (search.length < 0.02) & jump & (now.age > 1)
    wall = find_wall(model, line, gradient, beyond, search.best, probing * (budget - spent))
    walled = (wall.height > 0) & (jnp.arange(size) == wall.variable)
    moved = search.accepted & ~(wall.height > 0)

    feasible = model.point(now.x, values).violation == 0
    arrives = moved & (model.point(search.trial.x, search.trial.values).violation == 0)
    settled = ~retry & ~(gain > noise)
    hopeless = (now.age > 3) & (search.length == 1) & (level - HOPE * gain > rival)
    failed = ~retry & ~moved & ~(wall.height > 0)
    idle = moved & (level - search.trial.merit < 30 * noise)
    failures = now.failures + (failed | settled | idle)
    done = (
        (settled & (arrives | feasible & ~moved))
        | hopeless
        | (failed & (now.age == 0))
        | (failures > 4)
        | (now.iterations >= 100 + 10 * size)
    )
    after = Descent(
        x=jnp.where(moved, search.trial.x, now.x),
        values=jnp.where(moved, search.trial.values, values),
        lower=jnp.where(walled & (wall.far < wall.near), wall.near, now.lower),
        upper=jnp.where(walled & (wall.far > wall.near), wall.near, now.upper),
        factor=factor,
        multipliers=jnp.where(retry, now.multipliers, multipliers),
        weights=jnp.where(retry, now.weights, weights),
        move=jnp.where(retry, now.move, moved * search.trial.y),
        slope=jnp.where(retry, now.slope, gradient + multipliers @ normals),
        scale=scale,
        penalty=jnp.where(elastic, jnp.minimum(4 * now.penalty, eps**-0.5), now.penalty),
        radius=now.radius,
        inset=now.inset | singular,
        margin=jnp.where(settled, 8 * now.margin, now.margin),
        age=jnp.where(failed, 0, now.age + ~retry),
        iterations=now.iterations + 1,
        failures=failures,
        may_probe=now.may_probe & (~probing | (wall.height > 0)),
        done=done,
        smooth=(hopeless | (gain < 1000 * noise)) & (steepness[0] + now.iterations > 0),
        best=wall.best,
    )
    return after, spent + wall.evals
