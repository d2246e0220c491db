"""When `memetic` descends, and from where.

There are three kinds of descent, each with an account. Every evaluation of the swarm credits each
account at its own rate, a descent is charged to its account, and a kind that is in debt waits. A
rate rises when its kind finds a new best optimum, and decays when it does not.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.algorithms.memetic.swarm import Life
from jaxswarm.core.algorithm import Context, State
from jaxswarm.core.evaluation import Point, precedes, take
from jaxswarm.core.random import below
from jaxswarm.local import sqp
from jaxswarm.local.model import Model
from jaxswarm.local.refinement import POLISH_RADIUS, usual_budget

# From the swarm's leader, from a random point, and from the best point with a few variables moved.
POLISH, FRESH, HOP = range(3)
RADII = (POLISH_RADIUS, 0.3, 0.05)
FIRST_RATES = (0.15, 1.0, 1.0)
MIN_RATE, MAX_RATE = 0.04, 2.0
RUGGED_HOP_RATE = 0.4  # the least rate of hops that keep finding other local optima
DECAY = 0.8
BORROWING = 0.75  # the share of hops that take their variables from the swarm


class Plan(NamedTuple):
    rates: jax.Array
    credits: jax.Array
    kind: jax.Array  # of the latest descent
    before: Point  # the best point when that began
    polished: jax.Array  # the objective and violation of the leader that was last polished
    rough: jax.Array  # whether the best point is the swarm's, and is still to be polished
    horizon: jax.Array  # the remaining budget below which that is next done at once


def first_plan(best: Point) -> Plan:
    real = best.fun.dtype
    return Plan(
        rates=jnp.array(FIRST_RATES, real),
        credits=jnp.zeros(3, real),
        kind=jnp.asarray(POLISH, np.int32),
        before=best,
        polished=jnp.full(2, np.inf, real),
        rough=jnp.asarray(False),
        horizon=jnp.asarray(np.inf, real),
    )


def rival(plan: Plan) -> jax.Array:
    """The value that the descent must be able to beat. A polish also marks the swarm's floor."""
    return jnp.where((plan.before.violation == 0) & (plan.kind != POLISH), plan.before.fun, np.inf)


def after_flight(plan: Plan, was: State, now: State) -> Plan:
    """Credit the accounts for the swarm's evaluations. Credit cannot be hoarded."""
    earned = plan.rates * (now.evals - was.evals).astype(plan.rates.dtype)
    return plan._replace(
        credits=jnp.minimum(plan.credits + earned, jnp.maximum(plan.credits, earned)),
        rough=plan.rough | precedes(now.best, was.best),
    )


def after_descent(plan: Plan, was: State, now: State, model: Model) -> Plan:
    """Charge some iterations of a descent and, if it has just ended, judge its kind."""
    descent, first = now.search.descent, now.search.inner.age == 1
    own, polish = jnp.arange(3) == plan.kind, jnp.arange(3) == POLISH
    found = descent.best
    clearly = Point(
        found.x, found.fun + model.eps**0.5 * jnp.abs(found.fun), 1.01 * found.violation
    )
    elsewhere = jnp.any(jnp.abs(found.x - plan.before.x) > 1e-3 * (model.upper - model.lower))
    won = precedes(clearly, plan.before) & elsewhere

    # A rate falls further if derivatives mislead or the descent only finds the best point again,
    # and less far while no point is feasible.
    repeat = descent.smooth & ~elsewhere
    least = MIN_RATE * jnp.where(descent.smooth & elsewhere, 1, 0.25)
    least *= jnp.where(now.best.violation > 0, 10, 1)
    rugged = (plan.kind == HOP) & descent.smooth & elsewhere
    least = jnp.where(rugged, RUGGED_HOP_RATE, least)
    lower = jnp.maximum(plan.rates * jnp.where(descent.smooth, DECAY, DECAY**3), least)
    rates = jnp.where(won & descent.smooth, jnp.minimum(2 * plan.rates + 0.2, MAX_RATE), lower)
    polish_rate = jnp.where(repeat, jnp.maximum(plan.rates * DECAY, MIN_RATE), FIRST_RATES[POLISH])
    rates = jnp.where(polish, jnp.where(descent.smooth | won, polish_rate, MIN_RATE), rates)
    # A polish that wins is the swarm's success, at the expense of the other kinds.
    outdone = (plan.kind == POLISH) & won & ~first
    others = jnp.where(outdone, jnp.maximum(plan.rates * DECAY**3, MIN_RATE), plan.rates)
    ended = descent.done & ~was.search.descent.done
    # All kinds pay for the first descent, so that a small budget still leaves the swarm a turn.
    charged = jnp.where(own | first, (now.evals - was.evals).astype(model.real), 0)
    return plan._replace(
        rates=jnp.where(ended, jnp.where(own, rates, others), plan.rates),
        credits=plan.credits - charged,
        rough=plan.rough & ~precedes(now.best, was.best),
    )


def next_descent(
    state: State, context: Context, model: Model, batch: int, alone: bool
) -> tuple[sqp.Descent, Plan]:
    """Begin a descent if none is under way and one is due. `alone` means with no swarm."""
    life: Life = state.search.inner
    descent, plan = state.search.descent, state.search.plan
    size, left = model.problem.dim, state.max_evals - state.evals
    usual, remaining = usual_budget(size), left.astype(model.real)
    leader = jnp.stack([life.leader.fun, life.leader.violation])
    # Near the end the answer is polished each time that the remaining budget has halved.
    closing = jnp.minimum(2 * usual, state.max_evals.astype(model.real) / 3)
    urgent = plan.rough & ((remaining < jnp.minimum(plan.horizon, closing)) | (left < batch))
    new_leader = jnp.any(leader != plan.polished) & jnp.isfinite(life.leader.fun)
    polish = urgent | (new_leader & (plan.credits[POLISH] >= 0))
    hop = (plan.credits[HOP] > plan.credits[FRESH]) & (not alone)
    explore = ((jnp.max(plan.credits[FRESH:]) >= 0) & (left >= usual // 2)) | alone
    due = descent.done & (polish | explore) & (left >= sqp.least_budget(size))

    def begin() -> tuple[sqp.Descent, Plan]:
        kind = jnp.where(polish, POLISH, jnp.where(hop, HOP, FRESH)).astype(np.int32)
        fresh = context.sample("descent", 1)[:, 0]
        x = jnp.where(hop, _hop(state.best.x, fresh, life.swarm.memory, context), fresh)
        x = jnp.where(polish, jnp.where(urgent, state.best.x, life.leader.x), x)
        x = model.problem.snap(jnp.clip(x, model.lower, model.upper))
        radius = jnp.array(RADII, model.real)[jnp.where(life.age == 1, FRESH, kind)]
        return sqp.begin(model, x, radius), plan._replace(
            kind=kind,
            before=state.best,
            polished=jnp.where(polish, leader, plan.polished),
            rough=plan.rough & ~(polish & (urgent | (life.leader.fun == state.best.fun))),
            horizon=jnp.where(urgent, remaining / 2, plan.horizon),
        )

    return jax.lax.stop_gradient(jax.lax.cond(due, begin, lambda: (descent, plan)))


def _hop(x: jax.Array, fresh: jax.Array, memory: jax.Array, context: Context) -> jax.Array:
    """Move a few variables toward a random point, or take them from one of the personal bests.

    Those in which the personal best differs most are likeliest to be taken: a restarted swarm
    often has right what the best point has wrong.
    """
    source, donor = context.random.uniform_pair("hop source")
    share, reach = context.random.uniform_pair("hop size")
    borrows = source < BORROWING
    toward = x + jnp.minimum(0.1 + 1.5 * reach, 1) * (fresh - x)
    toward = jnp.where(borrows, take(memory, below(donor, memory.shape[1])), toward)
    span = (context.upper - context.lower)[:, 0]
    weights = jnp.where(span > 0, jnp.where(borrows, ((toward - x) / span) ** 2, 1), 0)
    odds = weights / context.random.uniform("hop variables", x.shape)
    chosen = (odds > jnp.mean(weights) * x.size ** (share**0.3)) | (odds == jnp.max(odds))
    return jnp.where(chosen, toward, x)
