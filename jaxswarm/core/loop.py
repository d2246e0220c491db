"""The compiled loop. Everything here is pure, and written for one run unless it says otherwise."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.algorithm import Algorithm, Info, State
from jaxswarm.core.evaluation import Point, best_index, choose, precedes, replace_where, take
from jaxswarm.problem import Problem
from jaxswarm.support import checks


class Stall(NamedTuple):
    """Watches for `patience` evaluations in which the best improves by no more than `tolerance`."""

    patience: jax.Array
    tolerance: jax.Array
    fun: jax.Array  # the best at the last real improvement
    violation: jax.Array
    evals: jax.Array

    def observe(self, state: State) -> "Stall":
        best = state.best
        gain = jnp.where(best.violation == 0, self.fun - best.fun, self.violation - best.violation)
        improved = (gain > self.tolerance) | ((best.violation == 0) & (self.violation > 0))
        seen = self._replace(fun=best.fun, violation=best.violation, evals=state.evals)
        return choose(improved, seen, self)

    def stalled(self, state: State) -> jax.Array:
        return state.evals - self.evals >= self.patience


class Run(NamedTuple):
    state: State
    stall: Stall | None = None
    records: Point | None = None  # see `in_lockstep`


def has_fixed_cost(algorithm: Algorithm) -> bool:
    """Whether each step evaluates one swarm, so that all runs of a batch end together."""
    kind = type(algorithm)
    return kind.step is Algorithm.step and kind.finished is Algorithm.finished


def is_active(algorithm: Algorithm, run: Run) -> jax.Array:
    """Whether a run has budget left, and has neither reached its target nor stalled."""
    active = ~algorithm.finished(run.state) & (run.state.evals_to_target == np.inf)
    return active if run.stall is None else active & ~run.stall.stalled(run.state)


def observe(run: Run, state: State) -> Run:
    """The run after a step that led to `state`."""
    return Run(state, None if run.stall is None else run.stall.observe(state))


def advance(algorithm: Algorithm, problem: Problem, run: Run, steps: Any, until: Any) -> Run:
    """Take up to `steps` steps, until the run stops or has spent `until` evaluations.

    Under `vmap` the loop lasts as long as its slowest run, and leaves the others as they stopped.
    """

    def unfinished(carry: tuple[Run, jax.Array]) -> jax.Array:
        run, taken = carry
        return is_active(algorithm, run) & (taken < steps) & (run.state.evals < until)

    def step(carry: tuple[Run, jax.Array]) -> tuple[Run, jax.Array]:
        run, taken = carry
        return observe(run, algorithm.step(run.state, problem)[0]), taken + 1

    return jax.lax.while_loop(unfinished, step, (run, jnp.zeros_like(run.state.steps)))[0]


def with_records(algorithm: Algorithm, state: State) -> Run:
    """A new run that is ready for `in_lockstep`."""
    if algorithm.reads_best or algorithm.records(state.search) is not None:
        return Run(state)
    unseen = jnp.full(algorithm.batch, np.inf, state.best.fun.dtype)
    return Run(state, records=Point(state.search.position, unseen, unseen))


def in_lockstep(algorithm: Algorithm, problem: Problem, run: Run, steps: Any) -> Run:
    """Take exactly `steps` steps of fixed cost, with no target.

    With one count for all runs, `vmap` adds no masking. Finding the best of all at each step
    would cost a quarter of the step. Unless the algorithm reads it, each particle keeps a record
    instead, and the best is picked from those at the end.
    """

    def step(_: jax.Array, run: Run) -> Run:
        state, info = algorithm.step(run.state, problem)
        # What is overwritten here has no reader left, so the work on it is never compiled.
        state = state._replace(evals_to_target=run.state.evals_to_target)
        if not algorithm.reads_best:
            state = state._replace(best=run.state.best)
        if run.records is None:
            return Run(state)
        seen = algorithm.candidates(run.state, problem, info)
        return Run(state, records=replace_where(precedes(seen, run.records), seen, run.records))

    after = jax.lax.fori_loop(0, steps, step, run)
    state = after.state
    if not algorithm.reads_best:
        records = algorithm.records(state.search) or after.records
        best = take(records, best_index(records))
        x = jnp.where(best.fun < np.inf, problem.snap(best.x), run.state.best.x)
        state = state._replace(best=best._replace(x=x))
    return after._replace(state=state)


def run_to_end(
    algorithm: Algorithm, problem: Problem, key: jax.Array, max_evals: int, x0: Any = None
) -> State:
    """One whole run."""
    state = algorithm.init(key, problem, max_evals, x0)
    if has_fixed_cost(algorithm):
        steps = max_evals // algorithm.batch
        return jax.lax.fori_loop(0, steps, lambda _, now: algorithm.step(now, problem)[0], state)
    return advance(algorithm, problem, Run(state), max_evals, max_evals).state


def unroll(algorithm: Algorithm, problem: Problem, state: State, steps: int) -> tuple[State, Info]:
    """Take `steps` steps that `jax.grad` can go back through, for fixed random numbers.

    Returns the last state, and each step's `Info` stacked. The backward pass recomputes blocks of
    steps, so it keeps about 2 * sqrt(steps) states.
    """
    steps = checks.whole_number("steps", steps, least=1)
    guarded = _without_nan_slopes(problem)

    @jax.checkpoint
    def step(now: State, _: None) -> tuple[State, Info]:
        return algorithm.step(now, guarded)

    length = math.isqrt(steps)
    blocks, rest = divmod(steps, length)
    block = jax.checkpoint(lambda now, _: jax.lax.scan(step, now, length=length))
    state, infos = jax.lax.scan(block, state, length=blocks)
    infos = jax.tree.map(lambda leaf: leaf.reshape(blocks * length, *leaf.shape[2:]), infos)
    if rest:
        state, last = jax.lax.scan(step, state, length=rest)
        infos = jax.tree.map(lambda *pair: jnp.concatenate(pair), infos, last)
    return state, infos


def _without_nan_slopes(problem: Problem) -> Problem:
    """Cut the derivative at points whose values are not finite: zero times NaN is NaN."""

    def guard(function: Any) -> Any:
        def guarded(x: Any, *args: Any) -> Any:
            frozen = jax.lax.stop_gradient(x)
            values = jax.tree.leaves(function(frozen, *args))
            finite = jnp.all(jnp.array([jnp.all(jnp.isfinite(value)) for value in values], bool))
            return function(choose(finite, x, frozen), *args)

        return None if function is None else guarded

    roles = ("objective", "ineq", "eq")
    return problem.replace(**{role: guard(getattr(problem, role)) for role in roles})
