"""The simplest hybrid: any algorithm, and then one descent from its best point."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.algorithms.hybrid import Hybrid, has_descents, with_search
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.context import Context
from jaxswarm.core.generation import Info, Told, context_of
from jaxswarm.core.protocol import State
from jaxswarm.local import method
from jaxswarm.local.sqp import start
from jaxswarm.problem import Problem

# A fifth of the budget is kept back, but no less than a descent usually needs, no more than three
# times that, and never more than half.
RESERVED_PART, MOST_DESCENTS = 5, 3
_FLYING, _FLOWN, _REFINING = range(3)


class Refined(Hybrid):
    """Run `algorithm` on most of the budget, then refine its best point by SQP and stop.

    At most half of the budget is kept back. Where SQP cannot be used, this is `algorithm` itself.
    """

    algorithm: Algorithm

    def __post_init__(self) -> None:
        if not isinstance(self.algorithm, Algorithm):
            raise TypeError(
                f"Refined takes an Algorithm, such as algorithms.get(name); got {self.algorithm!r}"
            )

    @property
    def first_radius(self) -> float:
        """The length of the descent's first step, as a share of the box."""
        return start.POLISH_RADIUS

    def omissions(self, problem: Problem) -> list[str]:
        if problem.continuous.any():
            return []
        return [
            "Local search is off: the problem has no continuous variable. The default algorithm "
            "has a search for such problems."
        ]

    def first_schedule(self, context: Context, descent: Any) -> jax.Array:
        return jnp.asarray(_FLYING, np.int32)

    def flies(self, state: State) -> jax.Array:
        return state.search.schedule == _FLYING

    def is_turning(self, state: State) -> jax.Array:
        return state.search.schedule == _FLOWN

    def finished(self, state: State) -> jax.Array:
        if not has_descents(state):
            return super().finished(state)
        no_room = state.max_evals - state.evals < state.search.descent.least_budget
        ended = (state.search.schedule == _REFINING) & state.search.descent.done
        return (
            ended
            | (self.is_turning(state) & no_room)
            | (self.flies(state) & super().finished(state))
        )

    def fly(self, state: State, problem: Problem, told: Told | None) -> tuple[State, Info]:
        budget, usual = state.max_evals, state.search.descent.usual_budget
        reserve = jnp.clip(budget // RESERVED_PART, usual, MOST_DESCENTS * usual)
        # The inner algorithm's schedules end where its share of the budget does.
        share = jnp.maximum(budget - jnp.minimum(reserve, budget // 2), self.batch)
        state, info = super().fly(state._replace(max_evals=share), problem, told)
        over = self.algorithm.finished(state._replace(search=state.search.inner))
        schedule = jnp.where(over, _FLOWN, _FLYING).astype(np.int32)
        return with_search(state._replace(max_evals=budget), schedule=schedule), info

    def turn(self, state: State, problem: Problem) -> State:
        x = jax.lax.stop_gradient(context_of(state, problem).best.x)
        descent = method.begin(
            self.model(state, problem, x), state.search.descent, x, self.first_radius
        )
        return with_search(state, descent=descent, schedule=jnp.asarray(_REFINING, np.int32))


def with_refinement(algorithm: Algorithm) -> Algorithm:
    """An algorithm whose answer is refined: `algorithm` itself if it already sees to that."""
    if isinstance(algorithm, Hybrid) and algorithm.traits.descends:
        return algorithm.with_final_descent()
    return Refined(algorithm)
