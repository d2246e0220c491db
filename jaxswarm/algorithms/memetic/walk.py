"""Local search where every variable is discrete: a walk by the best of a batch of neighbours.

Each constraint has a weight, and so has the objective. At a local minimum the weights of the unmet
constraints rise, or else the objective's, until it is one no longer (Morris's breakout method).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.context import Context
from jaxswarm.core.evaluation import (
    Evaluation,
    Point,
    as_positions,
    best_index,
    precedes,
    snap_swarm,
    take,
)
from jaxswarm.local.discrete import neighbours
from jaxswarm.local.model import Model
from jaxswarm.xla.forms import choose

MISS = 0.3  # what an unmet row costs however narrowly it is missed, in units of a usual change
SMOOTHING = 0.1  # the weight of a new batch in each row's usual change
LEARNING, LEARNT = 0.05, 0.8  # how fast, and how far, the kinds of move follow their success
RAISE = 6  # over the number of variables, as a batch sees less of a larger neighbourhood
FADING = 0.97  # of the weights, at each local minimum
# Batches without a better point after which a walk starts again: so many, and so many a variable.
PATIENCE, PATIENCE_PER_VARIABLE = 20, 10
FROM_BEST = 0.3  # the share of walks that start near the best point, and not the swarm's leader


class Walk(NamedTuple):
    position: jax.Array
    x: jax.Array
    values: jax.Array  # at x: the objective, then the amount by which each constraint is missed
    usual: jax.Array  # how much a move changes each
    weights: jax.Array
    best: Point  # of this walk
    idle: jax.Array
    kinds: jax.Array  # of the neighbours at `position`
    shares: jax.Array  # of each kind among the moves lately taken
    has_turn: jax.Array


def first(position: jax.Array, context: Context) -> Walk:
    values = jnp.full(1 + sum(context.sizes), np.inf, position.dtype)
    x, ones = snap_swarm(context.problem, position)[:, 0], jnp.ones_like(values)
    best, idle = Point(x, values[0], values[0]), jnp.zeros((), np.int32)
    kinds, shares = jnp.zeros(position.shape[1], np.int32), jnp.array(neighbours.SHARES, x.dtype)
    return Walk(
        position,
        x,
        values,
        jnp.zeros_like(values),
        ones,
        best,
        idle,
        kinds,
        shares,
        jnp.asarray(False),
    )


def offered(walk: Walk, end: Point, model: Model) -> Walk:
    """Go on from the `end` of a dive, unless this walk has improved lately on something better."""
    takes = (end.fun < np.inf) & ((walk.idle > PATIENCE) | precedes(end, walk.best))
    x = model.decode(end.x)
    there = walk._replace(
        position=jnp.broadcast_to(end.x[:, None], walk.position.shape),
        x=x,
        values=jnp.full_like(walk.values, np.inf),
        best=end._replace(x=x),
        idle=jnp.zeros_like(walk.idle),
    )
    return choose(takes, there, walk)


def _shortfalls(walk: Walk, values: jax.Array) -> jax.Array:
    """What each row costs, for values in columns. Nothing is demanded of the objective until the
    walk has been feasible."""
    usual = jnp.where(walk.usual > 0, walk.usual, 1)[:, None]
    above = (values[:1] - walk.best.fun) / usual[:1]
    of_objective = jnp.where(walk.best.violation == 0, jnp.arcsinh(above), 0)
    of_rows = jnp.where(values[1:] > 0, MISS + jnp.log1p(values[1:] / usual[1:]), 0)
    return jnp.concatenate([of_objective, of_rows])


def _usual(walk: Walk, values: jax.Array) -> jax.Array:
    """A running geometric mean, which a few wild neighbours do not upset."""
    change = jnp.abs(values - walk.values[:, None])
    seen = (change > 0) & jnp.isfinite(change)
    count = jnp.sum(seen, axis=1)
    mean = jnp.exp(
        jnp.sum(jnp.where(seen, jnp.log(change), 0), axis=1) / count.astype(values.dtype)
    )
    smoothed = jnp.where(walk.usual > 0, walk.usual * (mean / walk.usual) ** SMOOTHING, mean)
    return jnp.where(count > 0, smoothed, walk.usual)


def update(walk: Walk, evaluation: Evaluation, leader: jax.Array, context: Context) -> Walk:
    """Take in the values at the neighbours, move, and draw the next."""
    problem, points = context.problem, snap_swarm(context.problem, walk.position)
    values = jnp.concatenate([evaluation.fun[None], evaluation.violations(problem.eq_tol)])
    seen = Point(points, evaluation.fun, evaluation.violation)
    newcomer = take(seen, best_index(seen))
    improved = precedes(newcomer, walk.best)
    walk = walk._replace(usual=_usual(walk, values), best=choose(improved, newcomer, walk.best))

    both = jnp.concatenate([values, walk.values[:, None]], axis=1)
    scores = jnp.where(both[0] < np.inf, walk.weights @ _shortfalls(walk, both), np.inf)
    choice = jnp.argmin(scores[:-1])
    x, values = choose(
        scores[choice] <= scores[-1], take((points, values), choice), (walk.x, walk.values)
    )
    taken = (walk.kinds[choice] == np.arange(len(walk.shares), dtype=np.int32)).astype(x.dtype)
    unmet = jnp.append(jnp.all(values[1:] == 0), values[1:] > 0)
    raised = walk.weights + min(RAISE / problem.dim, 1) * (
        unmet - (1 - FADING) * (walk.weights - 1)
    )
    walk = walk._replace(
        x=x,
        values=values,
        weights=jnp.where(scores[choice] < scores[-1], walk.weights, raised),
        shares=walk.shares + (scores[choice] < scores[-1]) * LEARNING * (taken - walk.shares),
        idle=jnp.where(improved, 0, walk.idle + 1),
    )

    spent = walk.idle > PATIENCE + PATIENCE_PER_VARIABLE * problem.dim
    origin = jnp.where(context.random.uniform("walk") < FROM_BEST, context.best.x, leader)
    anew = first(walk.position, context)._replace(x=context.space.allowed(origin), usual=walk.usual)
    walk = choose(spent, anew, walk)
    shares = LEARNT * walk.shares + (1 - LEARNT) * jnp.array(neighbours.SHARES, x.dtype)
    kinds = neighbours.draw_kinds(shares, len(walk.kinds), context.random)
    ranks = neighbours.draw(problem, walk.x, kinds, context.random)
    around = jax.vmap(lambda rank: neighbours.assigned(problem, walk.x, rank), 1, 1)(ranks)
    return walk._replace(kinds=kinds, position=as_positions(problem, around))
