"""When `memetic` descends: a budget for each kind of descent, which follows its success.

Each kind has an account. Every evaluation of the swarm credits each account at its own rate, a
descent is charged to its account, and a kind that is in debt waits. A rate rises when its kind
improves on the incumbent, the best point when the descent began, and decays when it does not.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.algorithms.memetic.assignments import Assignments
from jaxswarm.core.evaluation import Point, precedes
from jaxswarm.core.protocol import State
from jaxswarm.local.model import Model

# From the swarm, from a random point, and from the best point with a few variables moved.
# A mixed-integer problem has a fourth kind: from a neighbouring assignment.
POLISH, FRESH, HOP, NEIGHBOUR = range(4)

# Rates, in evaluations of descents for each one of the swarm.
FIRST_RATES = (0.15, 1.0, 1.0, 8.0)
MIN_NEIGHBOUR_RATE = 3.0
# A screening spends few evaluations but solves a subproblem, which is charged as this share of a
# Jacobian.
SCREENING_SHARE = 0.1
MIN_RATE, MAX_RATE = 0.04, 2.0
GROWTH, BONUS = 2, 0.2  # after a success; the bonus revives a rate that had nearly died
DECAY = 0.8  # after a descent that converged to no better point
STEEP_DECAY = DECAY**3  # after one whose derivatives misled, or when the swarm does better
# The floor of a rate is lower if descents find no other optimum, and higher while nothing is
# feasible. Hops that keep finding other optima are on rugged ground, where they pay in the end.
FRUITLESS_FLOOR, INFEASIBLE_FLOOR, RUGGED_HOP_RATE = 0.25, 10, 0.4
# While the swarm trails, each fresh descent raises both exploring rates by this, and up to this.
OVERTAKING, OVERTAKEN_RATE = 1.6, 4.0
ELSEWHERE = 1e-3  # of a range: how far from the incumbent another optimum lies at least
CLEARLY_LESS_VIOLATED = 1.01
# The end of a run, in which the answer is kept polished: two usual descents, or a third of it.
CLOSING_DESCENTS, CLOSING_SHARE = 2, 1 / 3


# Where no constraint hinders it, a swarm makes better use of a budget than descents do, from about
# so many evaluations a variable on. They then keep to a share, of which they get some in advance.
SWARM_NEEDS, LEAST_SHARE, ADVANCE = 350, 0.13, 0.03
KINDS_SHARES = (0.5, 0.25, 0.25, 0.0)  # of that
# Nor may one of them go on beyond both so many usual ones and this share of the budget.
LONGEST_DESCENTS, LONGEST_SHARE = 4, 0.1
TRIAL_BATCHES = 70  # that a swarm has before it is compared with descents from random points


class Schedule(NamedTuple):
    rates: jax.Array
    credits: jax.Array
    kind: jax.Array  # of the latest descent
    incumbent: Point  # the best point when that began
    polished: jax.Array  # the objective and violation of the leader that was last polished
    unpolished: jax.Array  # whether the best point is the swarm's, and no descent has left it
    horizon: jax.Array  # the remaining budget below which that is next polished at once
    spent: jax.Array  # by the latest descent
    assignments: Assignments | None

    @property
    def kinds(self) -> np.ndarray:
        return np.arange(len(self.rates), dtype=np.int32)


class Due(NamedTuple):
    """Which descent is to begin now, if `any`."""

    any: jax.Array
    kind: jax.Array
    closing: jax.Array  # whether it polishes the answer, rather than the swarm's leader


def first(best: Point, assignments: Assignments | None) -> Schedule:
    real, kinds = best.fun.dtype, NEIGHBOUR + (assignments is not None)
    return Schedule(
        rates=jnp.array(FIRST_RATES[:kinds], real),
        credits=jnp.zeros(kinds, real),
        kind=jnp.asarray(FRESH, np.int32),
        incumbent=best,
        polished=jnp.full(2, np.inf, real),
        unpolished=jnp.asarray(False),
        horizon=jnp.asarray(np.inf, real),
        spent=jnp.zeros((), real),
        assignments=assignments,
    )


def incumbent_value(schedule: Schedule) -> jax.Array:
    """What the descent must be able to beat. A polish goes on, to find the swarm's own optimum."""
    competes = (schedule.incumbent.violation == 0) & (schedule.kind != POLISH)
    return jnp.where(competes, schedule.incumbent.fun, np.inf)


def _share(state: State) -> jax.Array:
    """Of all evaluations, what descents may have."""
    population, descent, schedule, _ = state.search
    real = schedule.rates.dtype
    if schedule.assignments is not None:
        return jnp.ones((), real)
    needed = SWARM_NEEDS * descent.x.size / state.max_evals.astype(real)
    is_free = descent.values.size == 1 or jnp.all(population.swarm.rivals.violation == 0)
    return jnp.where(is_free, jnp.clip(needed**2, LEAST_SHARE, 1), 1)


def allowance(state: State) -> jax.Array:
    """The evaluations that the descent under way may yet spend. A closing one may have all."""
    (_, descent, schedule, _), left = state.search, state.max_evals - state.evals
    share = _share(state)
    most = jnp.maximum(LONGEST_DESCENTS * descent.usual_budget, LONGEST_SHARE * state.max_evals)
    is_held = (share < 1) & (schedule.horizon == np.inf)
    return jnp.where(is_held, jnp.minimum(left, (most - schedule.spent).astype(left.dtype)), left)


def credited(was: State, now: State) -> Schedule:
    """After a generation. Credit cannot be hoarded."""
    schedule, share = now.search.schedule, _share(now)
    shares = np.array(KINDS_SHARES[: len(schedule.rates)], share.dtype)
    rates = jnp.where(
        share < 1, jnp.minimum(schedule.rates, shares * share / (1 - share)), schedule.rates
    )
    earned = rates * (now.evals - was.evals).astype(rates.dtype)
    return schedule._replace(
        credits=jnp.minimum(schedule.credits + earned, jnp.maximum(schedule.credits, earned)),
        unpolished=schedule.unpolished | precedes(now.best, was.best),
    )


def _is_opening(state: State) -> jax.Array:
    return state.steps == 0


def charged(was: State, now: State) -> Schedule:
    """After some evaluations of a descent."""
    schedule = now.search.schedule
    # Both exploring kinds pay for the opening descent, so that the swarm has the next turn.
    pays = (schedule.kind == schedule.kinds) | (_is_opening(now) & (schedule.kinds == HOP))
    cost = (now.evals - was.evals).astype(schedule.credits.dtype)
    if schedule.assignments is not None:
        descent = was.search.descent
        solves = descent.reuses_jacobian & descent.wants_batch
        cost += jnp.where(solves, SCREENING_SHARE * descent.x.size, 0)
    return schedule._replace(
        spent=schedule.spent + cost,
        credits=schedule.credits - jnp.where(pays, cost, 0),
        unpolished=schedule.unpolished & ~precedes(now.best, was.best),
    )


class Ending(NamedTuple):
    """How a descent ended."""

    smooth: jax.Array
    elsewhere: jax.Array  # away from the incumbent
    won: jax.Array  # elsewhere, and clearly better


def ending(state: State, model: Model) -> Ending:
    descent, incumbent = state.search.descent, state.search.schedule.incumbent
    x, fun, violation = descent.best
    handicapped = Point(x, fun + model.eps**0.5 * jnp.abs(fun), CLEARLY_LESS_VIOLATED * violation)
    elsewhere = jnp.any(jnp.abs(x - incumbent.x) > ELSEWHERE * model.ranges)
    elsewhere |= _is_opening(state)
    return Ending(descent.smooth, elsewhere, elsewhere & precedes(handicapped, incumbent))


def _exploring_rates(state: State, result: Ending) -> jax.Array:
    schedule = state.search.schedule
    rates = schedule.rates
    found_another = result.smooth & result.elsewhere
    floor = MIN_RATE * jnp.where(found_another, 1, FRUITLESS_FLOOR)
    floor *= jnp.where(state.best.violation > 0, INFEASIBLE_FLOOR, 1)
    floor = jnp.where(found_another & (schedule.kinds == HOP), RUGGED_HOP_RATE, floor)
    decayed = jnp.maximum(rates * jnp.where(result.smooth, DECAY, STEEP_DECAY), floor)
    grown = jnp.minimum(GROWTH * rates + BONUS, MAX_RATE)
    return jnp.where(result.won & result.smooth, grown, decayed).astype(rates.dtype)


def _polishing_rate(rate: jax.Array, result: Ending) -> jax.Array:
    repeated = result.smooth & ~result.elsewhere
    useful = jnp.where(repeated, jnp.maximum(rate * DECAY, MIN_RATE), FIRST_RATES[POLISH])
    return jnp.where(result.smooth | result.won, useful, MIN_RATE)


def _swarm_trails(state: State, result: Ending) -> jax.Array:
    """Whether a mere descent from a random point has found another optimum, and a better one than
    the last from a swarm that has had time."""
    population, descent, schedule, _ = state.search
    found_another = (schedule.kind == FRESH) & result.smooth & result.elsewhere
    has_had_time = population.epoch.age > TRIAL_BATCHES
    return has_had_time & found_another & precedes(descent.best, population.epoch.optimum)


def rated(state: State, model: Model) -> Schedule:
    """After a descent has ended. The opening one had nothing to beat, and changes no rate."""
    schedule, result = state.search.schedule, ending(state, model)
    rates, is_polish = schedule.rates, schedule.kind == POLISH
    own = jnp.where(
        is_polish, _polishing_rate(rates[POLISH], result), _exploring_rates(state, result)
    )
    # A polish that wins is the swarm's success, unless the swarm had only been drawn at random.
    outdone = is_polish & result.won & (state.search.inner.epoch.age > 1)
    others = jnp.where(outdone, jnp.maximum(rates * STEEP_DECAY, MIN_RATE), rates)
    changed = jnp.where(schedule.kind == schedule.kinds, own, others)
    raised = jnp.maximum(jnp.minimum(OVERTAKING * rates, OVERTAKEN_RATE), changed)
    changed = jnp.where(_swarm_trails(state, result) & (schedule.kinds != POLISH), raised, changed)
    unchanged = _is_opening(state) | (schedule.kinds == NEIGHBOUR)
    # One that was cut short is taken up again at the close.
    is_cut = (allowance(state) < state.search.descent.least_budget) & result.won
    return schedule._replace(
        rates=jnp.where(unchanged, rates, changed), unpolished=schedule.unpolished | is_cut
    )


def rated_by_centres(schedule: Schedule, won: jax.Array, gave_up: jax.Array) -> Schedule:
    """Single neighbours seldom win, so their rate decays only with each centre that is given up."""
    rate = schedule.rates[NEIGHBOUR]
    rate = jnp.where(gave_up, jnp.maximum(DECAY * rate, MIN_NEIGHBOUR_RATE), rate)
    rate = jnp.where(won & (schedule.kind == NEIGHBOUR), FIRST_RATES[NEIGHBOUR], rate)
    return schedule._replace(rates=jnp.where(schedule.kinds == NEIGHBOUR, rate, schedule.rates))


def leader_values(state: State) -> jax.Array:
    leader = state.search.inner.epoch.leader
    return jnp.stack([leader.fun, leader.violation])


def has_new_leader(state: State) -> jax.Array:
    leader = leader_values(state)
    return jnp.any(leader != state.search.schedule.polished) & jnp.isfinite(leader[0])


def _is_closing(state: State, batch: int) -> jax.Array:
    """Near the end, an unpolished answer is polished each time that the budget left has halved."""
    schedule, left = state.search.schedule, state.max_evals - state.evals
    real, usual = schedule.horizon.dtype, state.search.descent.usual_budget
    end = jnp.minimum(CLOSING_DESCENTS * usual, CLOSING_SHARE * state.max_evals.astype(real))
    return schedule.unpolished & (
        (left.astype(real) < jnp.minimum(schedule.horizon, end)) | (left < batch)
    )


def due(state: State, batch: int, alone: bool) -> Due:
    """`alone` means that after its first generation the swarm has no turn."""
    (population, descent, schedule, _), left = state.search, state.max_evals - state.evals
    epoch, closing = population.epoch, _is_closing(state, batch)
    may = alone | (
        state.search.sqp_evals <= _share(state) * state.evals + ADVANCE * state.max_evals
    )
    # The centre moves with every batch. The leader is polished at an epoch's end, whatever is owed.
    has_news = has_new_leader(state) | ((epoch.age > 1) & (epoch.leader.fun < np.inf) & (not alone))
    polishes = may & has_news & (schedule.credits[POLISH] >= 0)
    polishes |= closing | ((epoch.progress >= 1) & has_new_leader(state))
    # Exploring must be able to reach an optimum, unless the swarm could not use the budget either.
    explores = (jnp.max(schedule.credits[FRESH:NEIGHBOUR]) >= 0) & (
        left >= descent.usual_budget // 2
    )
    explores = (explores & may) | alone | (left < batch)
    hops = (schedule.credits[HOP] > schedule.credits[FRESH]) & (not alone)
    kind = jnp.where(hops, HOP, FRESH)
    if schedule.assignments is not None and not alone:
        kind = jnp.where(schedule.credits[NEIGHBOUR] >= 0, NEIGHBOUR, kind)
        explores |= schedule.credits[NEIGHBOUR] >= 0
    kind = jnp.where(polishes, POLISH, kind).astype(np.int32)
    possible = descent.done & (left >= descent.least_budget) & (state.steps > 0)
    return Due(possible & (polishes | explores), kind, closing)
