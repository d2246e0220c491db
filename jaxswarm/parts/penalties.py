"""Penalty methods, as Takahama and Sakai review them. Equation numbers are theirs."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jaxswarm.core.context import Context
from jaxswarm.core.evaluation import Rank
from jaxswarm.parts.constraints import ConstraintHandler, Values, Violation, penalised
from jaxswarm.parts.schedules import Coefficient, check_coefficient, current
from jaxswarm.support import checks


class StaticPenalty(ConstraintHandler):
    """F = f + coefficient * violation (Eq. 2). The coefficient may be a schedule."""

    coefficient: Coefficient = 1e6
    violation: Violation = Violation()

    def __post_init__(self) -> None:
        check_coefficient("coefficient", self.coefficient, least=0)

    def score(self, values: Values, context: Context) -> Rank:
        return penalised(values, current(self.coefficient, context))


class DynamicPenalty(ConstraintHandler):
    """F = f + (rate * step) ** exponent * violation, after Joines and Houck."""

    rate: float = 0.5
    exponent: float = 2.0
    violation: Violation = Violation()

    def __post_init__(self) -> None:
        checks.number("rate", self.rate, least=0)
        checks.number("exponent", self.exponent, least=0)

    def score(self, values: Values, context: Context) -> Rank:
        step = context.step.astype(values.fun.dtype)
        return penalised(values, (self.rate * step) ** self.exponent)


class DeathPenalty(ConstraintHandler):
    """Infeasible points all rank alike, behind every feasible one."""

    def score(self, values: Values, context: Context) -> Rank:
        dead = jnp.maximum(values.fun, jnp.finfo(values.fun.dtype).max)
        return Rank(jnp.where(values.violation == 0, values.fun, dead))


class _PopulationPenalty(ConstraintHandler):
    """Scores the new points and the personal bests together, as one population."""

    per_constraint: ClassVar[bool] = True

    def extend(self, fun: jax.Array, violations: jax.Array, usable: jax.Array) -> jax.Array:
        """F of each point. Values are zero where `usable` is false."""
        raise NotImplementedError

    def rank(
        self, state: Any, new: Values, old: Values, context: Context
    ) -> tuple[Rank, Rank, Any]:
        fun, violations = (jnp.concatenate(pair, axis=-1) for pair in zip(new, old, strict=True))
        usable = jnp.isfinite(fun) & jnp.all(jnp.isfinite(violations), axis=0)
        extended = fun
        if len(violations):
            extended = self.extend(
                jnp.where(usable, fun, 0), jnp.where(usable[None], violations, 0), usable
            )
        last = jnp.maximum(fun, jnp.finfo(fun.dtype).max)
        first, second = jnp.split(jnp.where(usable & (extended < last), extended, last), 2)
        return Rank(first), Rank(second), state


def _ratio(top: jax.Array, bottom: jax.Array) -> jax.Array:
    return top / jnp.where(bottom > 0, bottom, 1)


class NormalisedPenalty(_PopulationPenalty):
    """Tessema and Yen's adaptive penalty, which has no settings (Eqs. 6-9)."""

    def extend(self, fun: jax.Array, violations: jax.Array, usable: jax.Array) -> jax.Array:
        low = jnp.min(fun, where=usable, initial=jnp.inf)
        high = jnp.max(fun, where=usable, initial=-jnp.inf)
        f = _ratio(fun - low, high - low)  # Eq. 6
        v = jnp.mean(_ratio(violations, jnp.max(violations, axis=1, keepdims=True)), 0)  # Eq. 7
        feasible = usable & jnp.all(violations == 0, axis=0)
        share = _ratio(jnp.sum(feasible, dtype=fun.dtype), jnp.sum(usable, dtype=fun.dtype))
        mixed = jnp.sqrt(f * f + v * v) + (1 - share) * v + share * f
        return jnp.where(feasible, f, jnp.where(share == 0, v, mixed))  # Eq. 9


class BalancedPenalty(_PopulationPenalty):
    """Barbosa and Lemonge's adaptive penalty, which has no coefficients to set (Eqs. 10-12).

    If `elitist`, Eq. 11 lifts an infeasible point at least to the best feasible value. Without
    that, a swarm whose mean objective is near zero gets too small a penalty, and leaves the
    feasible region for good.
    """

    elitist: bool = True

    def extend(self, fun: jax.Array, violations: jax.Array, usable: jax.Array) -> jax.Array:
        count = jnp.sum(usable, dtype=fun.dtype)
        mean_fun, mean = _ratio(jnp.sum(fun), count), _ratio(jnp.sum(violations, axis=1), count)
        weights = jnp.abs(mean_fun) * _ratio(mean, jnp.sum(mean * mean))  # Eq. 12
        feasible = usable & jnp.all(violations == 0, axis=0)
        lifted = jnp.maximum(fun, mean_fun)  # Eq. 11
        if self.elitist:
            elite = jnp.min(fun, where=feasible, initial=jnp.inf)
            lifted = jnp.maximum(lifted, jnp.where(feasible.any(), elite, -jnp.inf))
        penalty = jnp.sum(weights[:, None] * violations, axis=0)
        return jnp.where(feasible, fun, lifted + penalty)  # Eq. 10
