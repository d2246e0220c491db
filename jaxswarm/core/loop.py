"""The compiled loop. Everything here is pure, and written for one run unless it says otherwise."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core import forms, fusion, one_kernel
from jaxswarm.core.algorithm import Algorithm, Stage, State
from jaxswarm.core.evaluation import Point, best_index, precedes, replace_where, take
from jaxswarm.core.forms import choose
from jaxswarm.problem import Problem
from jaxswarm.problem.coordinates import Space

# What an accelerator does between two questions to the host: the steps of a plain swarm, of which
# a short run takes fewer, or the cycles through all stages of an algorithm that has several.
BLOCK_STEPS, BLOCK_CYCLES = (128, 32, 8, 1), 4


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


_Counted = tuple[Run, jax.Array]  # with the steps taken


class Limits(NamedTuple):
    """A call takes about `steps` steps of each run, or until it has spent `until` evaluations."""

    steps: Any
    until: Any
    block: int  # see `block_length`
    joins_kernels: bool = False  # see `one_kernel`, which only a program of our own can risk


def has_fixed_cost(algorithm: Algorithm) -> bool:
    """Whether each step evaluates one swarm, so that all runs of a batch end together."""
    kind = type(algorithm)
    return kind.step is Algorithm.step and kind.finished is Algorithm.finished


def is_active(algorithm: Algorithm, run: Run) -> jax.Array:
    """Whether a run has budget left, and has neither reached its target nor stalled."""
    active = ~algorithm.finished(run.state) & (run.state.evals_to_target == np.inf)
    if (diverged := algorithm.has_diverged(run.state)) is not None:
        active &= ~diverged
    return active if run.stall is None else active & ~run.stall.stalled(run.state)


def observe(run: Run, state: State) -> Run:
    """The run after a step that led to `state`."""
    return Run(state, None if run.stall is None else run.stall.observe(state))


def block_length(algorithm: Algorithm, max_evals: int, marks: int = 0) -> int:
    """The end of the budget and each mark of a history cut a block short, whose other steps are
    computed in vain. Blocks are short enough that this wastes at most about a quarter."""
    if algorithm.branches:
        return BLOCK_CYCLES
    longest = max_evals // algorithm.batch // (4 + 2 * marks)
    return next(steps for steps in BLOCK_STEPS if steps <= max(longest, 1))


def advance(algorithms: Algorithm, problem: Problem, runs: Run, limits: Limits) -> Run:
    """Advance a batch of runs. The result does not depend on how a run is cut into such calls."""

    def in_turn(algorithms: Algorithm, runs: Run) -> Run:
        def one(pair: tuple[Algorithm, Run]) -> Run:
            return _advance_one(*pair, problem, limits)

        pairs = algorithms, runs
        if not algorithms.branches:
            return jax.vmap(one)(pairs)
        if len(runs.state.evals) > 1:
            return jax.lax.map(one, pairs)
        # A loop around one run would only be more to compile.
        alone = one(jax.tree.map(lambda leaf: jax.lax.squeeze(leaf, [0]), pairs))
        return jax.tree.map(lambda leaf: jax.lax.expand_dims(leaf, [0]), alone)

    def together(algorithms: Algorithm, runs: Run) -> Run:
        return _advance_together(algorithms, runs, problem, limits)

    return forms.by_platform(in_turn, together, algorithms, runs)


def _goes_on(algorithm: Algorithm, run: Run, until: Any) -> jax.Array:
    return is_active(algorithm, run) & (run.state.evals < until)


def _advance_one(algorithm: Algorithm, run: Run, problem: Problem, limits: Limits) -> Run:
    """The form for a CPU: a tight loop for each stage."""
    steps, until, _, joins_kernels = limits
    with forms.for_platform("cpu"):
        stages = algorithm.stages(run.state, problem)

        def unfinished(carry: _Counted) -> jax.Array:
            return _goes_on(algorithm, carry[0], until) & (carry[1] < steps)

        def repeat(carry: _Counted, stage: Stage) -> _Counted:
            return jax.lax.while_loop(
                lambda now: unfinished(now) & stage.applies(now[0].state),
                lambda now: (observe(now[0], stage.step(now[0].state)), now[1] + 1),
                carry,
            )

        def each_stage(carry: _Counted) -> _Counted:
            return functools.reduce(repeat, stages, carry)

        start = run, jnp.zeros_like(run.state.steps)
        if joins_kernels:
            loops: list[Any] = [functools.partial(repeat, stage=stage) for stage in stages]
            return one_kernel.cycle(unfinished, loops, start)[0]
        if len(stages) == 1:
            return each_stage(start)[0]
        return jax.lax.while_loop(unfinished, each_stage, start)[0]


def _advance_together(algorithms: Algorithm, runs: Run, problem: Problem, limits: Limits) -> Run:
    """The form for an accelerator: blocks of a known number of steps, between which the host is
    asked whether any run goes on. A run to which a step does not apply stays as it is."""
    steps, until, cycles, _ = limits

    def block(algorithm: Algorithm, run: Run) -> Run:
        def repeat(run: Run, stage: Stage) -> Run:
            def attempt(run: Run, _: None) -> tuple[Run, None]:
                applies = _goes_on(algorithm, run, until) & stage.applies(run.state)
                run = forms.masked(applies, lambda r: observe(r, stage.step(r.state)), run)
                return (fusion.apart(run) if len(stages) > 1 else run), None

            return jax.lax.scan(attempt, run, length=stage.repeats, unroll=True)[0]

        stages = algorithm.stages(run.state, problem)
        return jax.lax.scan(
            lambda r, _: (functools.reduce(repeat, stages, r), None),
            run,
            length=cycles,
        )[0]

    def unfinished(carry: _Counted) -> jax.Array:
        any_run = jnp.any(jax.vmap(_goes_on, (0, 0, None))(algorithms, carry[0], until))
        return any_run & (carry[1] < steps)

    def advance_block(carry: _Counted) -> _Counted:
        return jax.vmap(block)(algorithms, carry[0]), carry[1] + cycles

    with forms.for_platform("gpu"):
        return jax.lax.while_loop(unfinished, advance_block, (runs, jnp.zeros_like(steps)))[0]


def with_records(algorithm: Algorithm, state: State) -> Run:
    """A new run that is ready for `in_lockstep`."""
    if algorithm.reads_best or algorithm.records(state.search) is not None:
        return Run(state)
    unseen = jnp.full(algorithm.batch, np.inf, state.best.fun.dtype)
    return Run(state, records=Point(state.search.position, unseen, unseen))


def in_lockstep(algorithm: Algorithm, problem: Problem, run: Run, steps: Any, length: int) -> Run:
    """Take exactly `steps` steps of fixed cost, with no target; on an accelerator, in blocks.

    With one count for all runs, `vmap` adds no masking. Finding the best of all at each step
    would cost a quarter of the step. Unless the algorithm reads it, each particle keeps a record
    instead, and the best is picked from those at the end.
    """

    def step(_: Any, run: Run) -> Run:
        state, info = algorithm.step(run.state, problem)
        # What is overwritten here has no reader left, so the work on it is never compiled.
        state = state._replace(evals_to_target=run.state.evals_to_target)
        if not algorithm.reads_best:
            state = state._replace(best=run.state.best)
        if run.records is None:
            return Run(state)
        seen = algorithm.candidates(run.state, problem, info)
        return Run(state, records=replace_where(precedes(seen, run.records), seen, run.records))

    def block(carry: _Counted) -> _Counted:
        def attempt(run: Run, _: None) -> tuple[Run, None]:
            return forms.masked(run.state.steps < last, lambda now: step(None, now), run), None

        return jax.lax.scan(attempt, carry[0], length=length)[0], carry[1] + length

    def in_blocks(run: Run) -> Run:
        return jax.lax.while_loop(
            lambda carry: carry[1] < steps, block, (run, jnp.zeros_like(steps))
        )[0]

    last = run.state.steps + steps
    after = forms.by_platform(lambda run: jax.lax.fori_loop(0, steps, step, run), in_blocks, run)
    state = after.state
    if not algorithm.reads_best:
        records = algorithm.records(state.search) or after.records
        best = take(records, best_index(records))
        x = jnp.where(best.fun < np.inf, Space(problem).allowed(best.x), run.state.best.x)
        state = state._replace(best=best._replace(x=x))
    return after._replace(state=state)


def run_to_end(
    algorithm: Algorithm, problem: Problem, keys: jax.Array, max_evals: int, x0: Any = None
) -> State:
    """A whole run for each key."""
    states = jax.vmap(lambda key: algorithm.init(key, problem, max_evals, x0))(keys)
    if has_fixed_cost(algorithm):
        step = jax.vmap(lambda state: algorithm.step(state, problem)[0])
        return jax.lax.fori_loop(0, max_evals // algorithm.batch, lambda _, now: step(now), states)
    algorithms = jax.tree.map(
        lambda leaf: jnp.broadcast_to(leaf, (len(keys), *np.shape(leaf))), algorithm
    )
    endless = np.iinfo(states.steps.dtype).max // 2
    return advance(
        algorithms,
        problem,
        Run(states),
        Limits(jnp.asarray(endless), max_evals, block_length(algorithm, max_evals)),
    ).state
