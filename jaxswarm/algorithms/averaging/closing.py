"""The end of a noisy run, in rounds that each evaluate one point many times.

The search's average is moved into its constraints, and compared with the last generation's winner.
The better is the answer. Its last round draws new seeds, so no choice has flattered its value.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.algorithms.averaging.sample import SAFETY, Sample, fresh_evals
from jaxswarm.core.protocol import State
from jaxswarm.local.model import Model
from jaxswarm.xla.forms import choose

CORRECTIONS = 4
ROUND_SHARE, LEAST_DRAWS = 0.01, 2  # of the budget, for each round but the last
OVERSHOOT = 0.3  # of a step to an exact inequality, inward, as its slope is only estimated
# A constraint is active if this share of the search's points miss it, and they gain by that.
ASTRIDE, OPPOSED = 0.15, -0.2
RIDGE = 1e-6


class Slopes(NamedTuple):
    """The normal equations of a linear model of the constraints, over the latest generations."""

    inputs: jax.Array
    outputs: jax.Array
    violated: jax.Array  # the share of their points that missed each constraint
    correlations: jax.Array  # of each with the objective

    def jacobian(self) -> jax.Array:
        return _solved(self.inputs, self.outputs).T


class Closing(NamedTuple):
    round: jax.Array  # -1 before the first
    until: jax.Array  # the evaluations at which it ends
    x: jax.Array  # which it evaluates
    sample: Sample
    leader: jax.Array  # the corrected average
    leaders: Sample  # its values
    rows: jax.Array  # its constraints, as all rounds together tell them
    held: jax.Array  # those that a correction has had to see to


def _corrections(model: Model) -> int:
    return CORRECTIONS if model.rows and model.problem.continuous.any() else 0


def last_round(model: Model) -> int:
    return _corrections(model) + 2


def _draws(budget: jax.Array) -> jax.Array:
    return jnp.maximum(ROUND_SHARE * budget, LEAST_DRAWS).astype(budget.dtype)


def reserve(model: Model, budget: jax.Array) -> jax.Array:
    return last_round(model) * _draws(budget) + fresh_evals(budget)


def first(x: jax.Array, model: Model, budget: jax.Array) -> Closing:
    empty, rows = Sample.empty(jnp.zeros(1 + model.rows, x.dtype)), jnp.zeros(model.rows, x.dtype)
    return Closing(jnp.int32(-1), 0 * budget, x, empty, x, empty, rows, rows != 0)


def opened(x: jax.Array, model: Model, evals: jax.Array, budget: jax.Array) -> Closing:
    """A budget too small for all rounds has the last alone."""
    fits = budget - evals >= reserve(model, budget) - fresh_evals(budget) // 2
    return first(model.snap(x), model, budget)._replace(
        round=jnp.where(fits, 0, last_round(model)).astype(np.int32),
        until=jnp.where(fits, evals + _draws(budget), budget),
    )


def following(now: Closing, state: State, model: Model) -> Closing:
    """The round after one that has ended, and is not the last."""
    winner, slopes, budget = state.search.winner, state.search.slopes, state.max_evals
    corrections, is_last = _corrections(model), now.round == last_round(model) - 1
    after = now._replace(x=model.snap(winner), leader=now.x, leaders=now.sample)
    if slopes is not None and corrections:
        after = choose(now.round < corrections, _corrected(now, slopes, model, budget), after)
    chosen = jnp.where(_is_clearly_better(now.sample, now.leaders, model), now.x, now.leader)
    return after._replace(
        round=now.round + 1,
        until=jnp.where(is_last, budget, jnp.minimum(state.evals + _draws(budget), budget - 1)),
        x=jnp.where(is_last, chosen, after.x),
        sample=Sample.empty(now.sample.mean),
    )


def _is_clearly_better(a: Sample, b: Sample, model: Model) -> jax.Array:
    """Whether `a` is, at its likely worst, better than `b` at its likely best."""

    def judged(sample: Sample, sign: int) -> tuple[jax.Array, jax.Array]:
        doubt = sign * SAFETY * jnp.nan_to_num(sample.standard_error)
        rows = sample.mean[1:]
        missed = jnp.where(model.is_equality, jnp.abs(rows), rows) + doubt[1:] - model.limits()[1]
        violation = jnp.sum(jnp.maximum(missed, 0))
        is_usable = (sample.draws > 0) & ~sample.is_infinite
        return sample.mean[0] + doubt[0], jnp.where(is_usable, violation, np.inf)

    (fun, violation), (to_beat, allowed) = judged(a, 1), judged(b, -1)
    return (violation < allowed) | ((violation == allowed) & (fun < to_beat))


def _corrected(now: Closing, slopes: Slopes, model: Model, budget: jax.Array) -> Closing:
    """The shortest step, in units of the search's own spread, after which the constraints hold."""
    found, variance = now.sample.mean[1:], now.sample.variance[1:]
    rounds = (now.round + 1).astype(found.dtype)
    rows = jnp.where(variance > 0, now.rows + (found - now.rows) / rounds, found)
    draws = rounds * jnp.maximum(now.sample.draws, 1)
    margin = SAFETY * jnp.sqrt(variance * (1 / draws + 1 / fresh_evals(budget)))
    # A search that lies astride a curved constraint has its average within, and may go out to it.
    is_active = (slopes.violated > ASTRIDE) & (slopes.correlations < OPPOSED)
    held = now.held | model.is_equality | (rows + margin > 0) | is_active
    excess = jnp.where(model.is_equality, rows, rows + margin)
    is_last_chance = now.round >= CORRECTIONS - 1
    exact = excess + OVERSHOOT * jnp.abs(excess)
    exact = jnp.where(is_last_chance, jnp.maximum(exact, 0), exact)
    excess = jnp.where((variance > 0) | model.is_equality, excess, exact)
    is_free = model.problem.continuous & (now.x > model.lower) & (now.x < model.upper)
    jacobian = slopes.jacobian()
    used = jnp.where(held[:, None] & is_free[None], jacobian, 0)
    moves = jnp.where(is_free[:, None], slopes.inputs @ used.T, 0)
    step = moves @ _solved(used @ moves, jnp.where(held, excess, 0))
    x = model.snap(now.x - jnp.where((now.sample.draws > 0) & jnp.isfinite(step), step, 0))
    return now._replace(x=x, rows=rows + jacobian @ (x - now.x), held=held)


def _solved(matrix: jax.Array, right: jax.Array) -> jax.Array:
    diagonal = jnp.diag(matrix)
    return jnp.linalg.solve(matrix + jnp.diag(jnp.where(diagonal > 0, RIDGE * diagonal, 1)), right)
