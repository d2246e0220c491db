"""Mixed-integer search: from a centre, try neighbouring assignments of the discrete variables and
solve for the continuous ones again.

A neighbour is first *screened*, by a descent that borrows the centre's Jacobian and so costs a few
evaluations. Those that come out best, and a few at random, go on to a descent of their own.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.context import Context
from jaxswarm.core.evaluation import Point, precedes, take
from jaxswarm.local.discrete import neighbours
from jaxswarm.local.model import Model
from jaxswarm.local.sqp import start, subproblem
from jaxswarm.local.sqp.state import Descent
from jaxswarm.xla import fusion
from jaxswarm.xla.forms import choose

REMEMBERED = 2048  # assignments; a new one may push out an old one
CANDIDATES = 24  # drawn for each neighbour, of which the nearest that is new is taken
RECENT, PROMOTED = 24, 3  # a screening is among the best if fewer of the recent ones beat it
LUCKY = 0.03  # a borrowed Jacobian may mislead
# A centre is given up after so many neighbours, so many more for each discrete variable, and so
# many for each pair. The next is a kick from the best point or, this often, a random point.
PATIENCE, PATIENCE_PER_VARIABLE, PATIENCE_PER_PAIR, MAX_PATIENCE = 4, 3, 0.15, 1000
FROM_SCRATCH = 0.4
HOPELESS_SHARE = 0.25  # what a neighbour counts for if one evaluation rules it out


class Centre(NamedTuple):
    point: Point  # with infinite values if there is none
    jacobian: jax.Array
    radius: jax.Array
    active: jax.Array
    sides: jax.Array


class Assignments(NamedTuple):
    centre: Centre
    tried: jax.Array  # signatures: plain if solved, and mixed with the centre's if only screened
    found: jax.Array  # the objective of each; infinite if it is infeasible or has been a centre
    scores: jax.Array  # of the recent screenings, above the centre's objective
    idle: jax.Array  # neighbours since the centre moved


def first(descent: Descent) -> Assignments:
    none = Centre(descent.best, descent.jacobian, descent.curvature.radius, *_working_set(descent))
    scores = jnp.full(RECENT, np.inf, descent.x.dtype)
    tried, found = jnp.zeros(REMEMBERED, np.uint32), jnp.zeros(REMEMBERED, scores.dtype)
    return Assignments(none, tried, found, scores, jnp.zeros((), scores.dtype))


def _working_set(descent: Descent) -> tuple[jax.Array, jax.Array]:
    return descent.pivoting.active, descent.pivoting.sides


def incumbent_value(now: Assignments) -> jax.Array:
    return jnp.where(now.centre.point.violation == 0, now.centre.point.fun, np.inf)


def _signature(model: Model, z: jax.Array) -> jax.Array:
    return neighbours.signature(neighbours.ranks_of(model.problem, model.space.allowed(z))[0])


def _as_screened(model: Model, now: Assignments, signature: jax.Array) -> jax.Array:
    return signature * np.uint32(3) + _signature(model, now.centre.point.x)


def _slot(signature: jax.Array) -> jax.Array:
    return (signature >> 8) % np.uint32(REMEMBERED)


def _knows(now: Assignments, signature: jax.Array) -> jax.Array:
    return now.tried[_slot(signature)] == signature


def _remember(now: Assignments, signature: jax.Array, value: Any = np.inf) -> Assignments:
    here = np.arange(REMEMBERED, dtype=np.uint32) == _slot(signature)
    return now._replace(
        tried=jnp.where(here, signature, now.tried), found=jnp.where(here, value, now.found)
    )


def begin(
    now: Assignments, last: Descent, fresh: jax.Array, model: Model, context: Context
) -> Descent:
    """Screen a neighbour, or solve one that was screened before, or look for a new centre."""
    problem, centre = model.problem, now.centre
    has_centre = centre.point.fun < np.inf
    anew = context.random.uniform("new centre") < FROM_SCRATCH
    z = jnp.where(has_centre, centre.point.x, jnp.where(anew, fresh, context.best.x))
    x = model.space.allowed(z)
    kinds = neighbours.draw_kinds(neighbours.SHARES, CANDIDATES, context.random)
    kinds = jnp.where(has_centre, kinds, neighbours.MOST_CHANGES - 1)
    ranks = neighbours.draw(problem, x, kinds, context.random)
    signatures = neighbours.signature(ranks)
    screened, solved = _knows(now, _as_screened(model, now, signatures)), _knows(now, signatures)
    solved &= now.found[_slot(signatures)] >= incumbent_value(now)
    changes = jnp.sum(ranks != neighbours.ranks_of(problem, x)[0][:, None], axis=0)
    distance = jnp.where(has_centre, jnp.maximum(changes, 2), 0)
    choice = fusion.apart(jnp.argmin(distance + jnp.where(solved, 10, 3 * screened)))
    x = neighbours.assigned(problem, x, take(ranks, choice))
    z = jnp.where(problem.continuous, z, model.space.encode(x))
    descent = start.begin(model, last, z, jnp.where(has_centre, centre.radius, 0.3))
    return descent._replace(
        reuses_jacobian=has_centre & ~screened[choice],
        jacobian=centre.jacobian,
        pivoting=descent.pivoting._replace(
            active=jnp.where(has_centre, centre.active, descent.pivoting.active),
            sides=jnp.where(has_centre, centre.sides, descent.pivoting.sides),
        ),
    )


def after_screening(
    now: Assignments, descent: Descent, model: Model, context: Context
) -> tuple[Assignments, jax.Array]:
    """Also says whether the neighbour deserves a descent of its own."""
    merit, is_consistent = subproblem.outlook(model, descent)
    score, centre = merit - now.centre.point.fun, now.centre.point
    plausible = jnp.isfinite(score) & is_consistent
    deserves = (jnp.sum(now.scores <= score) < PROMOTED) | (score < 0) | (centre.violation > 0)
    promoted = (plausible & deserves) | (
        context.random.uniform("luck") < jnp.where(plausible, LUCKY, LUCKY / 4)
    )
    plausible &= centre.violation == 0
    scores = jnp.where(plausible, jnp.append(score, now.scores[:-1]), now.scores)
    signature = _as_screened(model, now, _signature(model, descent.x))
    return _remember(now._replace(scores=scores), signature), promoted


def promoted(descent: Descent, model: Model) -> Descent:
    after = start.begin(model, descent, descent.x, descent.curvature.radius)
    return after._replace(pivoting=descent.pivoting, best=descent.best)


def _patience(model: Model) -> int:
    count = int(np.sum(~model.problem.continuous))
    pairs = PATIENCE_PER_PAIR * count**2
    return min(int(PATIENCE + PATIENCE_PER_VARIABLE * count + pairs), MAX_PATIENCE)


def after_descent(
    now: Assignments, descent: Descent, model: Model, is_neighbour: jax.Array, won: jax.Array
) -> tuple[Assignments, jax.Array]:
    """After a descent of any kind, which may have `won` over the best point. Also says whether the
    centre has been given up."""
    end, signature = descent.best, _signature(model, descent.x)
    handicapped = Point(end.x, end.fun + model.eps**0.5 * jnp.abs(end.fun), end.violation)
    assert descent.reuses_jacobian is not None
    solved = ~descent.reuses_jacobian
    moves = won | (is_neighbour & precedes(handicapped, now.centre.point))
    moves &= solved | (end.violation > 0)  # on the way to feasibility, screenings will do
    found = Centre(
        end, descent.jacobian, subproblem.learnt_radius(model, descent), *_working_set(descent)
    )
    found = choose(solved, found, now.centre._replace(point=end))
    is_hopeless = jnp.any(subproblem.beyond_reach(model, descent))
    idle = jnp.where(moves, 0, now.idle + is_neighbour * jnp.where(is_hopeless, HOPELESS_SHARE, 1))
    centre, gives_up = choose(moves, found, now.centre), idle > _patience(model)
    unseen = jnp.full_like(end.fun, np.inf)
    point = choose(gives_up, Point(centre.point.x, unseen, unseen), centre.point)
    value = jnp.where(moves | (end.violation > 0), np.inf, end.fun)
    now = choose(is_neighbour & solved, _remember(now, signature, value), now)
    return now._replace(
        centre=centre._replace(point=point), idle=jnp.where(gives_up, 0, idle)
    ), gives_up
