"""What every algorithm shares: `init`, `ask`, `tell` and `step`, pure and for one run."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.evaluation import (
    Evaluation,
    Point,
    as_positions,
    assess,
    best_index,
    evaluate_swarm,
    precedes,
    row_tolerances,
    snap_swarm,
    take,
)
from jaxswarm.core.forms import choose
from jaxswarm.core.part import Part
from jaxswarm.core.random import Stream, key_words
from jaxswarm.problem import Problem
from jaxswarm.problem.coordinates import Home, Space
from jaxswarm.problem.untraced import split
from jaxswarm.support import checks, precision


class State(NamedTuple):
    """One run. The answer, `best`, is kept apart from whatever steers the `search`."""

    search: Any
    best: Point
    evals: jax.Array
    steps: jax.Array
    max_evals: jax.Array
    target: jax.Array  # with the sign that algorithms minimise; -inf for none
    evals_to_target: jax.Array
    key: jax.Array


class Info(NamedTuple):
    """What one step saw and the state does not carry: the values at each particle."""

    fun: jax.Array
    violation: jax.Array


class Stage(NamedTuple):
    """One kind of step. The stages of an algorithm exclude each other."""

    applies: Callable[[State], Any]
    step: Callable[[State], State]
    repeats: int = 1  # how often an accelerator tries it before the next stage


class Request(NamedTuple):
    """The points that a run needs next: the first `size` rows, perhaps none."""

    points: jax.Array
    size: Any
    reply: Any = np.int32(0)  # which of the algorithm's `replies` takes their values


# From a state, its problem and a row of objective, inequalities and equalities for each point.
Reply = Callable[[State, Problem, jax.Array], State]


@dataclasses.dataclass(frozen=True)
class Context:
    """What an algorithm and its parts may read during one step.

    Positions, bounds and the best point hold the logarithm of each logarithmic variable.
    """

    problem: Problem
    random: Stream
    step: jax.Array  # swarms evaluated so far, this one included: 0 in `start`
    progress: jax.Array  # the share of the budget that is spent
    best: Any  # the `Point` that is the answer so far; None for the parts of a `Swarm`
    evaluation: Evaluation | None = None
    home: Home | None = None
    window: tuple[jax.Array, jax.Array] | None = None  # stands in for infinite bounds

    @property
    def space(self) -> Space:
        return Space(self.problem, self.home)

    @property
    def box(self) -> tuple[jax.Array, jax.Array]:
        return self.window or self.space.box()

    @property
    def lower(self) -> jax.Array:
        """The lower bounds as a column, which broadcasts against a swarm."""
        return self.box[0][:, None]

    @property
    def upper(self) -> jax.Array:
        """The upper bounds as a column."""
        return self.box[1][:, None]

    @functools.cached_property
    def sizes(self) -> tuple[int, int]:
        """How many inequalities and equalities there are."""
        if self.evaluation is not None:
            return len(self.evaluation.ineq), len(self.evaluation.eq)
        return self.problem.sizes

    @property
    def eq_tol(self) -> Any:
        """One number, or a column with a row for each constraint."""
        tolerance = row_tolerances(self.problem, self.sizes[0])
        return tolerance[:, None] if np.ndim(tolerance) else tolerance

    def sample(self, label: str, particles: int) -> jax.Array:
        """Random positions within the bounds, of shape (variables, particles)."""
        unit = self.random.uniform(label, (self.problem.dim, particles))
        return jax.vmap(self.space.sample, in_axes=(1, None), out_axes=1)(unit, self.box)

    def inside(self, position: jax.Array) -> jax.Array:
        """Whether each particle is within the bounds."""
        return jnp.all((position >= self.lower) & (position <= self.upper), axis=0)


class Unstarted(NamedTuple):
    """The search before an untraceable problem has shown how many constraints it has."""

    position: jax.Array
    home: Home | None = None


class Algorithm(Part):
    """Subclasses have a `particles` setting, and write `start` and `update`.

    Their search state is a pytree whose `position`, of shape (variables, particles), holds the
    points to evaluate next.
    """

    # True if runs take different paths. On a CPU they then run one by one, not under `vmap`.
    branches: ClassVar[bool] = False

    def start(self, position: jax.Array, context: Context) -> Any:
        """The search state whose first points to evaluate are `position`."""
        raise NotImplementedError(f"{type(self).__name__} must define start")

    def update(self, search: Any, evaluation: Evaluation, context: Context) -> Any:
        """Learn from the values at `search.position`, and move to the next points."""
        raise NotImplementedError(f"{type(self).__name__} must define update")

    def stats(self, state: State) -> dict[str, jax.Array]:
        """Figures of its own that the algorithm adds to a result."""
        return {}

    def omissions(self, problem: Problem) -> list[str]:
        """For each of its parts that is off on `problem`: why, and what to try."""
        return []

    def records(self, search: Any) -> Point | None:
        """Each particle's best point, if the search keeps them as answers are judged. The driver
        then need not keep them a second time."""
        return None

    @property
    def reads_best(self) -> bool:
        """False if `update` ignores `context.best`, which then need not be found at each step."""
        return True

    @property
    def confined(self) -> bool:
        """Whether jaxswarm's own code keeps it within the box, so that no point need be checked."""
        return False

    @property
    def seeks_front(self) -> bool:
        """True if it is for several objectives. Its `stats` then hold the front."""
        return False

    @property
    def widens(self) -> bool:
        """True if it can search without finite bounds."""
        return False

    def home(self, search: Any) -> Home | None:
        """Where a search that `widens` has started, if a bound may be infinite."""
        return None

    def has_diverged(self, state: State) -> jax.Array | None:
        """Whether feasible points have gone on improving toward an infinite bound, if they can."""
        home = None if isinstance(state.search, Unstarted) else self.home(state.search)
        return home and (state.best.violation == 0) & home.has_diverged(*state.best[:2])

    @property
    def batch(self) -> int:
        """How many points one `ask` gives."""
        return self.particles  # type: ignore[attr-defined]

    def finished(self, state: State) -> jax.Array:
        """Whether another step would exceed the budget."""
        return state.max_evals - state.evals < self.batch

    def init(
        self, key: jax.Array, problem: Problem, max_evals: Any, x0: Any = None, target: Any = None
    ) -> State:
        """A run that has evaluated nothing yet. `x0`, one point or several, joins its swarm."""
        real, integer = precision.real(), precision.integer()
        if not checks.is_traced(max_evals):
            max_evals = check_budget(self, max_evals)
        check_objectives(self, problem)
        check_bounded(self, problem)
        infinite, zero = jnp.asarray(np.inf, real), jnp.zeros((), integer)
        state = State(
            search=None,
            best=Point(jnp.asarray(problem.lower, real), infinite, infinite),
            evals=zero,
            steps=zero,
            max_evals=jnp.asarray(max_evals, integer),
            target=-infinite if target is None else problem.sign * jnp.asarray(target, real),
            evals_to_target=infinite,
            key=key_words(key),
        )
        context = self.context(state, problem)
        space, home = context.space, context.space.home
        if x0 is not None:
            x0 = jax.vmap(problem.snap)(jnp.asarray(read_starts(self, problem, x0), real))
            home = home and space.home_around(x0)
        context = dataclasses.replace(context, home=home)
        position = context.sample("initial position", self.batch)
        if x0 is not None:
            position = position.at[:, : len(x0)].set(as_positions(problem, x0.T))
        search = self.start(position, context) if problem.has_sizes else Unstarted(position, home)
        first = space.allowed(position[:, 0]) if space.has_logarithms else position[:, 0]
        return state._replace(search=search, best=state.best._replace(x=first))

    def ask(self, state: State, problem: Problem) -> jax.Array:
        """The flat points to evaluate next, of shape (particles, variables)."""
        return snap_swarm(problem, state.search.position).T

    def tell(
        self, state: State, problem: Problem, fun: Any, ineq: Any = None, eq: Any = None
    ) -> tuple[State, Info]:
        """Advance with the values at the points of `ask`, one row for each."""
        fun = jnp.asarray(fun, precision.real())
        shape = (self.batch, problem.objectives)[: 1 + (problem.objectives > 1)]
        if fun.shape != shape:
            raise ValueError(f"fun must have shape {shape}; got {fun.shape}")
        columns = []
        for name, given in (("ineq", ineq), ("eq", eq)):
            values = jnp.asarray(np.zeros((self.batch, 0)) if given is None else given, fun.dtype)
            if values.shape[:1] != (self.batch,):
                raise ValueError(f"{name} must have {self.batch} rows; got shape {values.shape}")
            columns.append(values.reshape(self.batch, values.size // self.batch).T)
        return self.absorb(state, problem, assess(problem, fun.T, *columns))

    def step(self, state: State, problem: Problem) -> tuple[State, Info]:
        """Ask, evaluate and tell."""
        return self.absorb(state, problem, evaluate_swarm(problem, state.search.position))

    def stages(self, state: State, problem: Problem) -> list[Stage]:
        """`step` by its kinds, so that a loop need not carry the work of one through another."""
        return [Stage(lambda _: True, lambda state: self.step(state, problem)[0])]

    def request(self, state: State, problem: Problem) -> Request:
        """What the host must evaluate next. Unlike `ask`, this includes any local search."""
        return Request(self.ask(state, problem), np.int32(self.batch))

    def replies(self, state: State) -> list[Reply]:
        """The ways to advance with the values of a `request`. Each is a program of its own."""

        def reply(state: State, problem: Problem, rows: jax.Array) -> State:
            return self.tell(state, problem, *split(rows, problem.sizes))[0]

        return [reply]

    def refund(self, state: State, evals: jax.Array) -> State:
        """Before a reply, take off what it will charge for points that were known already."""
        return state._replace(evals=state.evals - evals)

    def opening(self, problem: Problem, x0: Any) -> int:
        """How many points of the first swarm the first `request` holds."""
        return self.batch

    def absorb(self, state: State, problem: Problem, evaluation: Evaluation) -> tuple[State, Info]:
        """`tell`, for values that are already an `Evaluation`."""
        search = state.search
        if isinstance(search, Unstarted):
            context = self.context(state, problem, evaluation)
            search = self.start(search.position, dataclasses.replace(context, home=search.home))
        info = Info(evaluation.total, evaluation.violation)
        seen = self.candidates(state, problem, info)
        state = record(state, take(seen, best_index(seen)), self.batch)
        state = state._replace(steps=state.steps + 1)
        search = self.update(search, evaluation, self.context(state, problem, evaluation))
        return state._replace(search=search), info

    def candidates(self, state: State, problem: Problem, info: Info) -> Point:
        """The points of `state` and their values, as candidates for the answer."""
        x = snap_swarm(problem, state.search.position)
        if not self.confined:
            low, high = (jnp.asarray(side, x.dtype) for side in (problem.lower, problem.upper))
            inside = jnp.all((x >= low[:, None]) & (x <= high[:, None]), axis=0)
            info = choose(inside, info, Info._make([np.inf] * 2))
        return Point(x, *info)

    def context(
        self, state: State, problem: Problem, evaluation: Evaluation | None = None
    ) -> Context:
        """The context of the step that `state` has reached."""
        real = precision.real()
        progress = state.evals.astype(real) / state.max_evals.astype(real)
        random = Stream(state.key, state.steps)
        best = state.best._replace(x=Space(problem).encode(state.best.x))
        return Context(problem, random, state.steps, progress, best, evaluation)


def record(state: State, point: Point, cost: Any) -> State:
    """Count `cost` evaluations, of which `point` was the best."""
    best = choose(precedes(point, state.best), point, state.best)
    evals = state.evals + jnp.asarray(cost, state.evals.dtype)
    reached = (best.violation == 0) & (best.fun <= state.target)
    first = jnp.minimum(
        state.evals_to_target, jnp.where(reached, evals.astype(best.fun.dtype), np.inf)
    )
    return state._replace(best=best, evals=evals, evals_to_target=first)


def check_budget(algorithm: Algorithm, max_evals: Any) -> int:
    """`max_evals` as an int that holds one swarm and fits the mode's counter."""
    budget = checks.whole_number("max_evals", max_evals, 1, np.iinfo(precision.integer()).max)
    if budget < algorithm.batch:
        raise ValueError(
            f"max_evals={budget} is below one swarm: it must be at least {algorithm.batch}, "
            "or use fewer particles"
        )
    return budget


def require_one_objective(problem: Any, caller: str) -> None:
    if isinstance(problem, Problem) and problem.objectives > 1:
        raise ValueError(
            f"{caller} takes one objective, and this problem has {problem.objectives}: use "
            "jaxswarm.pareto, which finds their trade-off"
        )


def check_objectives(algorithm: Algorithm, problem: Problem) -> None:
    """Refuse an algorithm for one objective on a problem with several, and the reverse."""
    if algorithm.seeks_front and problem.objectives == 1:
        raise ValueError(
            "this algorithm is for several objectives, and the problem has one: use "
            'jaxswarm.minimize with its default algorithm, "memetic"'
        )
    if problem.objectives > 1 and not algorithm.seeks_front:
        raise ValueError(
            f"this algorithm takes one objective, and the problem has {problem.objectives}: use "
            'jaxswarm.pareto with "mo-memetic" or "smpso"'
        )


def check_bounded(algorithm: Algorithm, problem: Problem) -> None:
    """Refuse infinite bounds, unless the algorithm can do without finite ones."""
    if problem._scaling.open and not algorithm.widens:
        sides = [side for side in (problem.lower, problem.upper) if not checks.is_traced(side)]
        indices = [index for side in sides for index in np.flatnonzero(np.isinf(side))]
        name = problem._layout.label(int(min(indices))) if indices else "a variable"
        default = "mo-memetic" if algorithm.seeks_front else "memetic"
        raise ValueError(
            f"{name} has an infinite bound, and this algorithm needs finite bounds. Give them, or "
            f'use the default algorithm, "{default}"'
        )


def read_starts(algorithm: Algorithm, problem: Problem, x0: Any) -> Any:
    """`x0` as checked flat rows."""
    starts = problem.flatten(x0, "x0")
    starts = starts[None] if starts.ndim == 1 else starts
    if starts.ndim != 2 or not 1 <= len(starts) <= algorithm.batch:
        raise ValueError(
            f"x0 must be one point, or up to {algorithm.batch} (one for each particle) in rows; "
            f"got shape {starts.shape}"
        )
    if checks.is_traced((starts, problem.lower, problem.upper)):
        return jnp.clip(starts, problem.lower[None], problem.upper[None])
    lower, upper = np.asarray(problem.lower), np.asarray(problem.upper)
    # A start that was stored in float32 may miss its bound by a rounding.
    slack = np.finfo(np.float32).eps * np.abs(np.nan_to_num([lower, upper], posinf=0, neginf=0))
    slack = np.where(problem.logarithmic, slack, slack.max(axis=0))
    within = np.isfinite(starts) & (starts >= lower - slack[0]) & (starts <= upper + slack[1])
    for row, index in np.argwhere(~within)[:1]:
        raise ValueError(
            f"x0 is outside the bounds: {problem._layout.label(index)} is {starts[row, index]:g}, "
            f"not within [{lower[index]:g}, {upper[index]:g}]"
        )
    return np.clip(starts, lower, upper)
