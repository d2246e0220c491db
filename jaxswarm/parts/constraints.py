"""Constraint handlers: how a swarm compares points. They steer; they never judge the answer.

Equation numbers are those of Takahama and Sakai.
"""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.core.context import Context
from jaxswarm.core.evaluation import Evaluation, Rank
from jaxswarm.core.part import Part
from jaxswarm.support import checks


class Values(NamedTuple):
    """What a swarm remembers of each point. Both are infinite where the point is unusable."""

    fun: jax.Array
    violation: jax.Array  # (particles,), or (constraints, particles) if `per_constraint`


class Violation(Part):
    """One number for all constraints: the sum of each violation to the `power` (Eq. 5)."""

    power: float | None = None  # None is the plain sum, which costs nothing extra

    def __post_init__(self) -> None:
        if self.power is not None:
            checks.number("power", self.power, least=1e-3)

    @property
    def is_plain(self) -> bool:
        """Whether this is the measure by which answers are judged."""
        return type(self) is Violation and self.power is None

    def total(self, evaluation: Evaluation, context: Context) -> jax.Array:
        """The measure at each particle."""
        if self.power is None:
            return evaluation.violation
        return jnp.sum(evaluation.violations(context.problem.eq_tol) ** self.power, axis=0)


class MaxViolation(Violation):
    """The largest single violation (Eq. 4)."""

    def total(self, evaluation: Evaluation, context: Context) -> jax.Array:
        largest = jnp.max(evaluation.violations(context.problem.eq_tol), axis=0, initial=0)
        return largest if self.power is None else largest**self.power


class ConstraintHandler(Part):
    """Subclasses write `score`, or `rank` if they compare the new points with the old."""

    per_constraint: ClassVar[bool] = False

    def init(self, context: Context) -> Any:
        """The handler's own state, if it has any."""
        return ()

    def measure(self, evaluation: Evaluation, context: Context) -> Values:
        """What to remember of each point, by the handler's `violation` setting if it has one."""
        if self.per_constraint:
            violation = evaluation.violations(context.problem.eq_tol)
        else:
            measure = getattr(self, "violation", None) or Violation()
            if measure.is_plain:
                return Values(evaluation.fun, evaluation.violation)
            violation = measure.total(evaluation, context)
        usable = jnp.broadcast_to(jnp.isfinite(evaluation.fun), violation.shape)
        return Values(evaluation.fun, jnp.where(usable, violation, jnp.inf))

    def score(self, values: Values, context: Context) -> Rank:
        """The rank of points that are judged one by one."""
        raise NotImplementedError(f"{type(self).__name__} must define score or rank")

    def rank(
        self, state: Any, new: Values, old: Values, context: Context
    ) -> tuple[Rank, Rank, Any]:
        """The ranks of the new points and of the personal bests, and the handler's next state."""
        return self.score(new, context), self.score(old, context), state


class FeasibilityRule(ConstraintHandler):
    """The smaller violation wins; between equals, the smaller objective."""

    violation: Violation = Violation()

    def score(self, values: Values, context: Context) -> Rank:
        return Rank(values.fun, values.violation)


def penalised(values: Values, coefficient: Any) -> Rank:
    """F = f + rho phi (Eq. 2). Usable points stay finite, and so ahead of unusable ones."""
    largest = jnp.finfo(values.fun.dtype).max
    extended = values.fun + coefficient * values.violation
    return Rank(jnp.where(extended < largest, extended, jnp.maximum(values.fun, largest)))
