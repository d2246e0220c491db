"""Algorithms that take turns between a swarm and SQP, and the simplest: refine at the end."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.core.algorithm import Algorithm, Context, Info, State, record
from jaxswarm.core.evaluation import Evaluation, choose
from jaxswarm.local import sqp
from jaxswarm.local.model import Model
from jaxswarm.local.refinement import POLISH_RADIUS, obstacle, usual_budget
from jaxswarm.problem import Problem
from jaxswarm.support import precision

# What one `step` may do. Short steps keep history and stopping rules fine-grained.
ITERATIONS_PER_STEP = 2


class Turns(NamedTuple):
    """The search of a `Hybrid`. Where SQP cannot be used, only `inner` is there."""

    inner: Any
    descent: sqp.Descent | None
    plan: Any
    sqp_evals: jax.Array

    @property
    def position(self) -> jax.Array:
        return self.inner.position


class Hybrid(Algorithm):
    """Wraps `algorithm`, which is all that `ask` and `tell` see, and adds descents to `step`."""

    branches: ClassVar[bool] = True
    algorithm: Algorithm

    @property
    def particles(self) -> int:
        return self.algorithm.batch

    @property
    def confined(self) -> bool:
        return self.algorithm.confined

    def first_plan(self, context: Context) -> Any:
        """The state that decides when to descend, or None never to."""
        raise NotImplementedError

    def omissions(self, problem: Problem) -> list[str]:
        reason = obstacle(problem) if getattr(self, "sqp", True) else None
        return [f"Local search is off: {reason}."] if reason else []

    def descends(self, state: State) -> bool:
        """Whether SQP takes part in this run."""
        return isinstance(state.search, Turns) and state.search.descent is not None

    def start(self, position: jax.Array, context: Context) -> Turns:
        plan, descent = self.first_plan(context), None
        if plan is not None:
            descent = sqp.begin(Model(context.problem), position[:, 0], POLISH_RADIUS)
            descent = descent._replace(done=jnp.asarray(True))
        inner = self.algorithm.start(position, context)
        return Turns(inner, descent, plan, jnp.zeros((), precision.integer()))

    def update(self, search: Turns, evaluation: Evaluation, context: Context) -> Turns:
        return search._replace(inner=self.algorithm.update(search.inner, evaluation, context))

    def stats(self, state: State) -> dict[str, jax.Array]:
        if not isinstance(state.search, Turns):
            return {}
        inner = self.algorithm.stats(state._replace(search=state.search.inner))
        return inner | {"sqp_evals": state.search.sqp_evals}

    def finished(self, state: State) -> jax.Array:
        if not self.descends(state):
            return super().finished(state)
        return super().finished(state) & state.search.descent.done

    def fly(
        self, state: State, problem: Problem, allowed: jax.Array, info: Info
    ) -> tuple[State, Info]:
        """One step of the inner algorithm if `allowed`; otherwise the state and `info` as given."""
        inner = state._replace(search=state.search.inner)
        inner, info = jax.lax.cond(
            allowed, lambda: self.algorithm.step(inner, problem), lambda: (inner, info)
        )
        return inner._replace(search=state.search._replace(inner=inner.search)), info

    def no_info(self, state: State) -> Info:
        """The `Info` of a step that evaluates no swarm: the best point's values throughout."""
        return Info(*(jnp.full(self.batch, value) for value in state.best[1:]))


def descend(state: State, model: Model, rival: Any = jnp.inf) -> State:
    """Advance the state's descent, if one is under way. SQP carries no derivative."""
    least = sqp.least_budget(model.problem.dim)

    def advance(carry: tuple[State, jax.Array]) -> tuple[State, jax.Array]:
        now, count = carry
        left = now.max_evals - now.evals
        descent, spent = sqp.iterate(model, now.search, left, rival)
        descent = descent._replace(done=descent.done | (left - spent < least))
        return record(now, descent.best, spent)._replace(search=descent), count + 1

    def unfinished(carry: tuple[State, jax.Array]) -> jax.Array:
        now, count = carry
        reached = now.evals_to_target < state.evals_to_target
        return ~now.search.done & (count < ITERATIONS_PER_STEP) & ~reached

    # Unlike a conditional, a loop that no run enters costs nothing under `vmap`.
    start = jax.lax.stop_gradient((state._replace(search=state.search.descent), jnp.asarray(0)))
    with precision.full_products():
        end = jax.lax.stop_gradient(jax.lax.while_loop(unfinished, advance, start)[0])
    spent = end.evals - state.evals
    search = state.search._replace(descent=end.search, sqp_evals=state.search.sqp_evals + spent)
    unchanged = (end.best.fun == state.best.fun) & (end.best.violation == state.best.violation)
    return end._replace(search=search, best=choose(unchanged, state.best, end.best))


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

    def first_plan(self, context: Context) -> Any:
        """Whether the refinement has begun."""
        return None if obstacle(context.problem) else jnp.asarray(False)

    def finished(self, state: State) -> jax.Array:
        if not self.descends(state):
            return super().finished(state)
        return state.search.descent.done & (state.search.plan | super().finished(state))

    def step(self, state: State, problem: Problem) -> tuple[State, Info]:
        if not self.descends(state):
            inner = state._replace(search=getattr(state.search, "inner", None))
            inner, info = self.algorithm.step(inner, problem)
            return inner._replace(search=state.search._replace(inner=inner.search)), info
        model, budget = Model(problem), state.max_evals
        state = descend(state, model)
        # The inner algorithm's schedules end where its share of the budget does.
        reserve = jnp.minimum(3 * usual_budget(problem.dim), budget // 2)
        reserve = jnp.minimum(reserve, jnp.maximum(budget // 5, usual_budget(problem.dim)))
        state = state._replace(max_evals=jnp.maximum(budget - reserve, self.batch))
        state, info = self.fly(state, problem, ~state.search.plan, self.no_info(state))
        turns = state.search
        over = self.algorithm.finished(state._replace(search=turns.inner))
        begins = over & ~turns.plan & (budget - state.evals >= sqp.least_budget(problem.dim))
        fresh = sqp.begin(model, jax.lax.stop_gradient(state.best.x), POLISH_RADIUS)
        turns = turns._replace(descent=choose(begins, fresh, turns.descent), plan=turns.plan | over)
        return state._replace(search=turns, max_evals=budget), info


def with_refinement(algorithm: Algorithm) -> Algorithm:
    """An algorithm whose answer is refined: `algorithm` itself if it already sees to that."""
    refines = isinstance(algorithm, Hybrid) and getattr(algorithm, "sqp", True)
    return algorithm if refines else Refined(algorithm)
