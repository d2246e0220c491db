"""Algorithms in which a swarm and SQP take turns within one budget."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.algorithm import Algorithm, Context, Info, Request, State, record
from jaxswarm.core.evaluation import Evaluation, choose
from jaxswarm.local import sqp, start
from jaxswarm.local.evaluators import Evaluator, Told, Traced
from jaxswarm.local.model import Model
from jaxswarm.local.state import Descent, Phase
from jaxswarm.problem import Problem
from jaxswarm.support import precision

DERIVATIVES = ("auto", "differences")


class Turns(NamedTuple):
    """The search of a `Hybrid`. Where SQP cannot be used, only `inner` is there."""

    inner: Any
    descent: Descent | None
    schedule: Any
    sqp_evals: jax.Array

    @property
    def position(self) -> jax.Array:
        return self.inner.position


class Hybrid(Algorithm):
    """Wraps `algorithm`, which is all that the pure `ask` and `tell` see, and adds descents.

    Subclasses write `first_schedule` and `advance`, which serves traced and host functions alike.
    """

    branches: ClassVar[bool] = True
    algorithm: Algorithm

    @property
    def particles(self) -> int:
        return self.algorithm.batch

    @property
    def confined(self) -> bool:
        return self.algorithm.confined

    @property
    def refines(self) -> bool:
        """False if its settings switch SQP off."""
        return True

    @property
    def by_differences(self) -> bool:
        """Whether it uses finite differences even where JAX has derivatives."""
        return False

    def first_schedule(self, context: Context) -> Any:
        """The state that decides when to descend."""
        raise NotImplementedError

    def advance(self, state: State, evaluator: Evaluator) -> tuple[State, Info]:
        """One step of a run that `descends`."""
        raise NotImplementedError

    def omissions(self, problem: Problem) -> list[str]:
        reason = start.obstacle(problem) if self.refines else None
        return [f"Local search is off: {reason}."] if reason else []

    def descends(self, state: State) -> bool:
        """Whether SQP takes part in this run."""
        return isinstance(state.search, Turns) and state.search.descent is not None

    def start(self, position: jax.Array, context: Context) -> Turns:
        problem, descent, schedule = context.problem, None, None
        if self.refines and not start.obstacle(problem):
            exact = (
                problem.traceable and not self.by_differences and Traced(problem).has_derivatives()
            )
            descent = start.idle(Model(problem, context.sizes), exact)
            schedule = self.first_schedule(context)
        inner = self.algorithm.start(position, context)
        return Turns(inner, descent, schedule, jnp.zeros((), precision.integer()))

    def update(self, search: Turns, evaluation: Evaluation, context: Context) -> Turns:
        descent = search.descent
        if descent is not None:  # only `tell` comes here, and it would never serve a descent
            descent = descent._replace(phase=jnp.full_like(descent.phase, Phase.IDLE))
        inner = self.algorithm.update(search.inner, evaluation, context)
        return search._replace(inner=inner, descent=descent)

    def stats(self, state: State) -> dict[str, jax.Array]:
        if not isinstance(state.search, Turns):
            return {}
        inner = self.algorithm.stats(state._replace(search=state.search.inner))
        return inner | {"sqp_evals": state.search.sqp_evals}

    def finished(self, state: State) -> jax.Array:
        if not self.descends(state):
            return super().finished(state)
        return super().finished(state) & state.search.descent.done

    def step(self, state: State, problem: Problem) -> tuple[State, Info]:
        if not self.descends(state):
            inner = state._replace(search=getattr(state.search, "inner", None))
            inner, info = self.algorithm.step(inner, problem)
            return inner._replace(search=state.search._replace(inner=inner.search)), info
        with precision.full_products():
            return self.advance(state, Traced(problem))

    def request(self, state: State, problem: Problem) -> Request:
        swarm = super().request(state, problem)
        if not self.descends(state):
            return swarm
        descent = state.search.descent
        own = Request(sqp.request(descent), sqp.cost(Model(problem, problem.sizes), descent))
        width = max(len(swarm.points), len(own.points))
        swarm, own = (
            asked._replace(points=jnp.pad(asked.points, ((0, width - len(asked.points)), (0, 0))))
            for asked in (swarm, own)
        )
        return choose(descent.done, swarm, own)

    def respond(self, state: State, problem: Problem, rows: jax.Array, free: jax.Array) -> State:
        if not self.descends(state):
            return super().respond(state, problem, rows, free)
        turns = state.search
        turns = turns._replace(sqp_evals=turns.sqp_evals - jnp.where(turns.descent.done, 0, free))
        state = state._replace(search=turns, evals=state.evals - free)
        return self.advance(state, Told(problem, turns.descent, rows))[0]

    def generation(self, state: State, evaluator: Evaluator) -> tuple[State, Info]:
        """One step of the inner algorithm."""
        inner, info = evaluator.generation(
            self.algorithm, state._replace(search=state.search.inner)
        )
        return inner._replace(search=state.search._replace(inner=inner.search)), info

    def no_info(self, state: State) -> Info:
        """The `Info` of a step that evaluates no swarm: the best point's values throughout."""
        return Info(*(jnp.full(self.batch, value) for value in state.best[1:]))


def descend(state: State, evaluator: Evaluator, incumbent: Any = np.inf) -> State:
    """Advance the descent that is under way. SQP carries no derivative."""
    turns, left = state.search, state.max_evals - state.evals
    descent, spent = sqp.advance(evaluator, jax.lax.stop_gradient(turns.descent), left, incumbent)
    descent = jax.lax.stop_gradient(descent)
    state = record(state, descent.best, spent)
    return state._replace(search=turns._replace(descent=descent, sqp_evals=turns.sqp_evals + spent))


def with_turns(state: State, **changes: Any) -> State:
    """`state` with some fields of its `Turns` changed."""
    return state._replace(search=state.search._replace(**changes))
