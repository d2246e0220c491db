"""One descent by SQP, with no swarm."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.hybrid import DERIVATIVES, HybridState
from jaxswarm.algorithms.refined import Refined
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.context import Context
from jaxswarm.core.evaluation import Evaluation
from jaxswarm.core.protocol import State, Traits
from jaxswarm.local import method
from jaxswarm.local.model import Model
from jaxswarm.local.sqp import start
from jaxswarm.problem import Problem
from jaxswarm.support import checks


class _Position(NamedTuple):
    position: jax.Array


class FirstPoints(Algorithm):
    """Evaluates its first points, which are `x0` and random ones, and has then finished."""

    particles: int = 1

    @property
    def traits(self) -> Traits:
        return Traits(widens=True, confined=True)

    def start(self, position: jax.Array, context: Context) -> _Position:
        return _Position(position)

    def update(self, search: Any, evaluation: Evaluation, context: Context) -> Any:
        return search

    def finished(self, state: State) -> jax.Array:
        return (state.steps > 0) | super().finished(state)


class Sqp(Refined):
    """A descent from the best of the first points, which ends when it has converged."""

    derivatives: str = "auto"

    def __post_init__(self) -> None:
        kind = checks.lookup(self.derivatives, DERIVATIVES, "kind of derivatives")
        vars(self)["derivatives"] = kind

    @property
    def traits(self) -> Traits:
        return super().traits._replace(ending=_ending)

    @property
    def first_radius(self) -> float:
        return start.FRESH_RADIUS

    def model(self, state: State | None, problem: Problem, at: Any = None) -> Model:
        model = super().model(state, problem, at)
        if state is not None:
            model.span = model.span_near(state.search.descent.x if at is None else at)
        return model

    def omissions(self, problem: Problem) -> list[str]:
        if problem.continuous.all():
            return []
        return [
            '"sqp" leaves the discrete variables as they are at its start. The default algorithm '
            "searches them."
        ]

    def start(self, position: jax.Array, context: Context) -> HybridState:
        require_continuous(context.problem)
        return super().start(position, context)


def require_continuous(problem: Problem) -> None:
    if not problem.continuous.any():
        raise ValueError(
            '"sqp" moves continuous variables, and the problem has none: use the default algorithm'
        )


def _ending(state: State) -> dict[str, Any]:
    descent = getattr(state.search, "descent", None)
    if descent is None:  # a simulator has not yet shown its constraints
        return {"converged": False}
    is_spent = state.max_evals - state.evals < descent.least_budget
    converged = descent.smooth
    if (
        method.of(descent) is method.SQP
    ):  # a slope of exactly zero has no rounding to be set against
        is_level = jnp.all(descent.jacobian[0] == 0) & ~descent.singular
        converged |= is_level & (descent.iterations > 0)
    return {"converged": converged, "exhausted": is_spent | (state.best.violation > 0)}


def sqp(*, particles: int = 1, derivatives: str = "auto") -> Sqp:
    """Sequential quadratic programming alone: a local method, for smooth problems.

    Args:
        particles: It starts from the best of so many points.
        derivatives: "auto" takes JAX's where it has them; "differences" uses values alone.
    """
    return Sqp(FirstPoints(checks.whole_number("particles", particles, 1)), derivatives)
