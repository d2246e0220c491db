"""The simplest hybrid: any algorithm, and then one descent from its best point."""

import jax
import jax.numpy as jnp

from jaxswarm.core.algorithm import Algorithm, Context, Info, State
from jaxswarm.core.evaluation import choose
from jaxswarm.core.forms import when
from jaxswarm.local import start
from jaxswarm.local.evaluators import Evaluator
from jaxswarm.local.hybrid import Hybrid, descend, with_turns

# A fifth of the budget is kept back, but no less than a descent usually needs, no more than three
# times that, and never more than half.
RESERVED_PART, MOST_DESCENTS = 5, 3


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
    def by_differences(self) -> bool:
        return isinstance(self.algorithm, Hybrid) and self.algorithm.by_differences

    def first_schedule(self, context: Context) -> jax.Array:
        """Whether the inner algorithm has ended."""
        return jnp.asarray(False)

    def finished(self, state: State) -> jax.Array:
        if not self.descends(state):
            return super().finished(state)
        return state.search.descent.done & (state.search.schedule | super().finished(state))

    def advance(self, state: State, evaluator: Evaluator) -> tuple[State, Info]:
        def refine(state: State) -> tuple[State, Info]:
            state = when(~state.search.descent.done, lambda now: descend(now, evaluator), state)
            return state, self.no_info(state)

        return jax.lax.cond(state.search.schedule, refine, lambda s: self._fly(s, evaluator), state)

    def _fly(self, state: State, evaluator: Evaluator) -> tuple[State, Info]:
        model, budget = evaluator.model, state.max_evals
        usual = start.usual_budget(model.size)
        reserve = jnp.clip(budget // RESERVED_PART, usual, MOST_DESCENTS * usual)
        # The inner algorithm's schedules end where its share of the budget does.
        share = jnp.maximum(budget - jnp.minimum(reserve, budget // 2), self.batch)
        state, info = self.generation(state._replace(max_evals=share), evaluator)
        turns = state.search
        over = self.algorithm.finished(state._replace(search=turns.inner))
        begins = over & (budget - state.evals >= start.least_budget(model.size))
        x = jax.lax.stop_gradient(state.best.x)
        descent = choose(
            begins, start.begin(model, turns.descent, x, start.POLISH_RADIUS), turns.descent
        )
        return with_turns(state._replace(max_evals=budget), descent=descent, schedule=over), info


def with_refinement(algorithm: Algorithm) -> Algorithm:
    """An algorithm whose answer is refined: `algorithm` itself if it already sees to that."""
    return algorithm if isinstance(algorithm, Hybrid) and algorithm.refines else Refined(algorithm)
