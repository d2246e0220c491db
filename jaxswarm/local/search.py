"""The line search of SQP: backtracking on an l1 merit function, with second-order corrections."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.core import fusion
from jaxswarm.core.evaluation import Point, choose
from jaxswarm.local.model import Model
from jaxswarm.local.qp import Step

MAX_TRIALS = 16
CORRECTIONS = 3


class Merit(NamedTuple):
    """The objective plus a weighted sum of the distances from the constraints' limits."""

    low: jax.Array
    high: jax.Array
    weights: jax.Array

    def __call__(self, values: jax.Array) -> jax.Array:
        excess = jnp.maximum(jnp.maximum(values[1:] - self.high, self.low - values[1:]), 0)
        total = values[0] + jnp.sum(self.weights * excess)
        return jnp.where(jnp.isfinite(total), total, jnp.inf)


class Line(NamedTuple):
    """Where a search starts, and what the subproblem proposes and promises."""

    x: jax.Array
    values: jax.Array
    lower: jax.Array
    upper: jax.Array
    factor: jax.Array  # turns the subproblem's variables into a change of x
    step: Step
    change: jax.Array  # of the values over the whole step, to first order
    level: jax.Array  # the merit at x
    gain: jax.Array  # the fall in merit over the whole step, to first order
    noise: jax.Array  # the rounding error of the merit


class Trial(NamedTuple):
    y: jax.Array
    x: jax.Array
    values: jax.Array
    merit: jax.Array


class Outcome(NamedTuple):
    accepted: jax.Array
    length: jax.Array  # the share of the step that was taken
    trial: Trial
    rejected: Trial  # the shortest step that was too long, if `length` is below 1
    undefined: jax.Array  # whether the whole step led where a value is not finite
    best: Point
    evals: jax.Array


def line_search(model: Model, merit: Merit, line: Line, best: Point, budget: jax.Array) -> Outcome:
    """Find an acceptable point along the step, in at most `budget` evaluations.

    A trial that breaks a constraint is first pulled back to the active constraints, which costs
    one evaluation where a new Jacobian would cost one per variable.
    """
    step, start = line.step, line.level
    on_bound = step.multipliers[model.rows :]
    is_constraint = (step.active >= 0) & (step.active < model.rows)
    held = jnp.where(is_constraint, step.active + 1, 0)
    sides = jnp.sign(step.multipliers[step.active])

    def attempt(
        carry: tuple[Outcome, jax.Array, jax.Array],
    ) -> tuple[Outcome, jax.Array, jax.Array]:
        now, y, corrections = carry
        x = jnp.clip(line.x + line.factor @ y, line.lower, line.upper)
        landed = (now.length == 1) & (on_bound != 0)
        x = jnp.where(landed, jnp.where(on_bound > 0, line.upper, line.lower), x)
        x = fusion.once(x)
        values = fusion.once(model.values(x))
        trial = Trial(y, x, values, merit(values))
        progress = (corrections == 0) | (trial.merit <= now.trial.merit)
        trial = choose(progress, trial, now.trial)
        accepted = trial.merit <= start - 1e-4 * now.length * line.gain + line.noise

        error = jnp.where(is_constraint, (values - line.values - now.length * line.change)[held], 0)
        # Corrections approach a convex constraint from outside, so the last one overshoots.
        overshoot = (corrections == CORRECTIONS - 1) | ~jnp.isfinite(values[0])
        correction = (error + overshoot * sides * jnp.abs(error)) @ step.inverse
        size = jnp.sum(correction**2)
        correct = (
            progress
            & (corrections < CORRECTIONS)
            & (model.point(x, values).violation > 0)
            & (size > 0)
            & (size < jnp.sum(y**2))
        )

        slope = now.length * line.gain
        cut = jnp.clip(0.5 * slope / (trial.merit - start + slope), 0.1, 0.5)
        # A function is often undefined only on the bound that the whole step reaches.
        cut = jnp.where(jnp.isfinite(trial.merit), cut, jnp.where(now.length == 1, 0.9, 0.25))
        shorten = ~correct & ~accepted
        length = jnp.where(shorten, jnp.nan_to_num(cut, nan=0.1) * now.length, now.length)
        outcome = Outcome(
            accepted,
            length,
            trial,
            choose(shorten, trial, now.rejected),
            now.undefined | ((now.length == 1) & ~jnp.isfinite(trial.merit)),
            model.keep_better(now.best, x, values),
            now.evals + 1,
        )
        return (
            outcome,
            jnp.where(correct, y - correction, length * step.y),
            correct * (corrections + 1),
        )

    def unfinished(carry: tuple[Outcome, jax.Array, jax.Array]) -> jax.Array:
        now, _, corrections = carry
        return (~now.accepted | (corrections > 0)) & (now.evals < jnp.minimum(budget, MAX_TRIALS))

    here = Trial(jnp.zeros_like(line.x), line.x, line.values, start)
    zero = jnp.zeros_like(budget)
    no = jnp.asarray(False)
    first = Outcome(no, jnp.ones_like(start), here, here, no, best, zero)
    return jax.lax.while_loop(unfinished, attempt, (first, step.y, zero))[0]
