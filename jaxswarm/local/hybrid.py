"""Algorithms in which a swarm and local descents take turns within one budget."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.algorithm import Algorithm, Context, Info, Reply, Request, Stage, State, record
from jaxswarm.core.evaluation import Evaluation, precedes
from jaxswarm.core.forms import choose, when
from jaxswarm.local import method
from jaxswarm.local.evaluators import Evaluator, Terms, Told, Traced, with_model
from jaxswarm.local.method import Move
from jaxswarm.local.model import Model
from jaxswarm.local.state import Phase
from jaxswarm.problem import Problem
from jaxswarm.problem.coordinates import Home
from jaxswarm.support import precision

DERIVATIVES = ("auto", "differences")
# The order of `Hybrid.replies`. The slowest to compile is first, so that the others overlap it.
_BATCH, _POINT, _TURN, _SWARM = map(np.int32, range(4))
_GENERATIONS = 2  # in a row, which launches the fewest kernels on an accelerator on CEC 2006


class Turns(NamedTuple):
    """The search of a `Hybrid`. Where no descent is possible, only `inner` is there."""

    inner: Any
    descent: Any
    schedule: Any
    sqp_evals: jax.Array

    @property
    def position(self) -> jax.Array:
        return self.inner.position


class Hybrid(Algorithm):
    """Wraps `algorithm`, which is all that the pure `ask` and `tell` see, and adds descents.

    Subclasses decide whose turn it is. The same code serves traced and host functions.
    """

    branches: ClassVar[bool] = True
    algorithm: Algorithm

    @property
    def particles(self) -> int:
        return self.algorithm.batch

    @property
    def seeks_front(self) -> bool:
        return self.algorithm.seeks_front

    @property
    def widens(self) -> bool:
        return self.algorithm.widens

    def home(self, search: Turns) -> Home | None:
        return self.algorithm.home(search.inner)

    def model(self, state: State, problem: Problem, at: Any = None) -> Model:
        """The problem as seen from `at`, by default from the descent's point."""
        at = state.search.descent.x if at is None else at
        return Model(problem, problem.sizes, self.home(state.search), at)

    @property
    def refines(self) -> bool:
        """False if its settings switch SQP off."""
        return True

    def with_final_descent(self) -> "Hybrid":
        """If it `refines`: itself, set so that a descent polishes its final answer."""
        return self

    @property
    def by_differences(self) -> bool:
        """Whether it uses finite differences even where JAX has derivatives."""
        return False

    def first_schedule(self, context: Context, descent: Any) -> Any:
        """The state that decides when to descend."""
        raise NotImplementedError

    def flies(self, state: State) -> jax.Array:
        """Whether the swarm has the next turn."""
        raise NotImplementedError

    def is_turning(self, state: State) -> jax.Array:
        """Whether `turn` comes next."""
        raise NotImplementedError

    def turn(self, state: State, problem: Problem) -> State:
        """Note the result of a descent that has ended, and begin one that is due."""
        raise NotImplementedError

    def fly(self, state: State, evaluator: Evaluator) -> tuple[State, Info]:
        """One step of the inner algorithm."""
        inner, info = evaluator.generation(
            self.algorithm, state._replace(search=state.search.inner)
        )
        return inner._replace(search=state.search._replace(inner=inner.search)), info

    def incumbent(self, state: State) -> Any:
        """The objective value that the descent must be able to beat."""
        return np.inf

    def descend(
        self, state: State, evaluator: Evaluator, move: Callable[..., Any], evaluates: bool = True
    ) -> State:
        """Advance the descent that is under way."""
        turns, left = state.search, state.max_evals - state.evals
        model = self.model(state, evaluator.model.problem)
        with precision.full_products():
            terms = Terms(with_model(evaluator, model), left, self.incumbent(state))
            descent, spent = move(turns.descent, terms)
        if evaluates:
            state = record(state, descent.best._replace(x=model.decode(descent.best.x)), spent)
        return with_turns(state, descent=descent, sqp_evals=turns.sqp_evals + spent)

    def _idle(self, problem: Problem, sizes: tuple[int, int]) -> Any:
        """The state of no descent, or None if there will never be one."""
        if not (self.refines and method.can_descend(problem)):
            return None
        model = self.first_model(problem, sizes)
        if not problem.traceable or self.by_differences:
            return method.idle(model, lambda: False, lambda: False)
        evaluator = Traced(problem)
        return method.idle(model, evaluator.has_derivatives, evaluator.has_products)

    def first_model(self, problem: Problem, sizes: tuple[int, int]) -> Model:
        """The `model` before there is a state."""
        return Model(problem, sizes)

    def descends(self, state: State) -> bool:
        """Whether descents take part in this run."""
        return isinstance(state.search, Turns) and state.search.descent is not None

    def start(self, position: jax.Array, context: Context) -> Turns:
        descent = self._idle(context.problem, context.sizes)
        schedule = descent and self.first_schedule(context, descent)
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

    def step(self, state: State, problem: Problem) -> tuple[State, Info]:
        """A generation of the swarm, or up to one iteration of a descent."""
        if not self.descends(state):
            inner = state._replace(search=getattr(state.search, "inner", None))
            inner, info = self.algorithm.step(inner, problem)
            return inner._replace(search=state.search._replace(inner=inner.search)), info
        evaluator, iterate = Traced(problem), method.of(state.search.descent).iterate

        def descend(state: State) -> tuple[State, Info]:
            """A descent carries no derivative. Its `Info` is the best point's values throughout."""
            frozen = jax.lax.stop_gradient(state)
            after = jax.lax.stop_gradient(self.descend(frozen, evaluator, iterate))
            best = choose(precedes(after.best, state.best), after.best, state.best)
            after = with_turns(after._replace(best=best), inner=state.search.inner)
            return after, Info(*(jnp.full(self.batch, value) for value in best[1:]))

        state = when(self.is_turning(state), lambda state: self.turn(state, problem), state)
        return jax.lax.cond(self.flies(state), lambda s: self.fly(s, evaluator), descend, state)

    def stages(self, state: State, problem: Problem) -> list[Stage]:
        if not self.descends(state):
            return super().stages(state, problem)
        evaluator = Traced(problem)

        def of_descent(move: Move) -> Stage:
            return Stage(
                lambda state: move.is_ready(state.search.descent),
                lambda state: self.descend(state, evaluator, move.make, move.evaluates),
                move.repeats,
            )

        return [
            Stage(self.is_turning, lambda state: self.turn(state, problem)),
            *map(of_descent, method.of(state.search.descent).moves),
            Stage(self.flies, lambda state: self.fly(state, evaluator)[0], _GENERATIONS),
        ]

    def request(self, state: State, problem: Problem) -> Request:
        swarm = super().request(state, problem)
        if not self.descends(state):
            return swarm
        descent, model = state.search.descent, self.model(state, problem)
        size = method.of(descent).cost(model, descent)
        points = jax.vmap(model.decode)(method.of(descent).request(model, descent))
        own = Request(points, size, jnp.where(descent.wants_batch, _BATCH, _POINT))
        width = max(len(swarm.points), len(own.points))
        swarm, own = (
            asked._replace(points=jnp.pad(asked.points, ((0, width - len(asked.points)), (0, 0))))
            for asked in (swarm._replace(reply=_SWARM), own)
        )
        asked = choose(descent.done, swarm, own)
        turning = self.is_turning(state)
        return Request(asked.points, asked.size * ~turning, jnp.where(turning, _TURN, asked.reply))

    def replies(self, state: State) -> list[Reply]:
        if not self.descends(state):
            return super().replies(state)
        local = method.of(state.search.descent)
        return [
            lambda state, problem, rows: self.descend(
                state, Told(problem, rows), local.after_batch
            ),
            lambda state, problem, rows: self.descend(
                state, Told(problem, rows), local.moves[-1].make
            ),
            lambda state, problem, _: self.turn(state, problem),
            lambda state, problem, rows: self.fly(state, Told(problem, rows))[0],
        ]

    def refund(self, state: State, evals: jax.Array) -> State:
        if self.descends(state):
            own = jnp.where(state.search.descent.done, 0, evals)
            state = with_turns(state, sqp_evals=state.search.sqp_evals - own)
        return super().refund(state, evals)


def with_turns(state: State, **changes: Any) -> State:
    """`state` with some fields of its `Turns` changed."""
    return state._replace(search=state.search._replace(**changes))
