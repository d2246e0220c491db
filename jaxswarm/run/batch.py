"""The pure functions that the driver compiles, over a tile of runs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.sharding import Mesh, PartitionSpec

from jaxswarm.core import loop
from jaxswarm.core.algorithm import Algorithm, Unstarted
from jaxswarm.core.evaluation import choose
from jaxswarm.core.loop import Run, Stall
from jaxswarm.problem import Problem

Report = dict[str, jax.Array]


class Start(NamedTuple):
    """What all runs of a job start from."""

    max_evals: Any
    x0: Any
    target: Any
    stall: tuple[Any, Any] | None


def begin(
    algorithms: Algorithm,
    keys: jax.Array,
    problem: Problem,
    start: Start,
    *,
    lockstep: bool = False,
) -> Run:
    """Runs that have evaluated nothing yet."""

    def one(algorithm: Algorithm, key: jax.Array) -> Run:
        state = algorithm.init(key, problem, start.max_evals, start.x0, start.target)
        if lockstep:
            return loop.with_records(algorithm, state)
        if start.stall is None:
            return Run(state)
        return Run(state, Stall(*start.stall, state.best.fun, state.best.violation, state.evals))

    return _strongly_typed(jax.vmap(one)(algorithms, keys))


def _strongly_typed(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, leaf.dtype), tree)


def report(algorithm: Algorithm, run: Run) -> Report:
    """What the host needs to know of one run."""
    state = run.state
    return {
        **state.best._asdict(),
        "evals": state.evals,
        "evals_to_target": state.evals_to_target,
        "active": loop.is_active(algorithm, run),
        "exhausted": algorithm.finished(state),
        **{f"stats/{name}": value for name, value in algorithm.stats(state).items()},
    }


def advance(
    algorithms: Algorithm,
    runs: Run,
    problem: Problem,
    steps: jax.Array,
    until: jax.Array,
    *,
    lockstep: bool,
    one_by_one: bool,
) -> tuple[Run, Report]:
    """`loop.advance` for each run. In `lockstep` no run can stop before the others."""
    if lockstep:
        spent, batch = runs.state.evals[0], algorithms.batch
        affordable = (runs.state.max_evals[0] - spent) // batch
        steps = jnp.minimum(jnp.minimum(steps, affordable), -((spent - until) // batch))

    def one(pair: tuple[Algorithm, Run]) -> tuple[Run, Report]:
        algorithm, run = pair
        if lockstep:
            run = loop.march(algorithm, problem, run, steps)
        else:
            run = loop.advance(algorithm, problem, run, steps, until)
        return run, report(algorithm, run)

    pairs = (algorithms, runs)
    return _strongly_typed(jax.lax.map(one, pairs) if one_by_one else jax.vmap(one)(pairs))


def ask(algorithms: Algorithm, runs: Run, problem: Problem) -> jax.Array:
    """The points to evaluate next, of shape (runs, particles, variables)."""
    return jax.vmap(lambda algorithm, run: algorithm.ask(run.state, problem))(algorithms, runs)


def tell(algorithms: Algorithm, runs: Run, problem: Problem, values: Any) -> tuple[Run, Report]:
    """One step from values computed elsewhere. Runs that have stopped stay as they are."""

    def one(algorithm: Algorithm, run: Run, own: Any) -> tuple[Run, Report]:
        after = loop.observe(run, algorithm.tell(run.state, problem, *own)[0])
        if not isinstance(run.state.search, Unstarted):
            after = choose(loop.is_active(algorithm, run), after, run)
        return after, report(algorithm, after)

    return _strongly_typed(jax.vmap(one)(algorithms, runs, values))


def sharded(function: Callable[..., Any], mesh: Mesh | None, arguments: int) -> Callable[..., Any]:
    """Split the first two arguments over the devices, which then run with no communication."""
    if mesh is None:
        return function
    lanes = PartitionSpec("runs")
    specs = (lanes, lanes, *[PartitionSpec()] * (arguments - 2))
    return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=lanes, check_vma=False)
