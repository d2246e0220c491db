"""The pure functions that the driver compiles, over a tile of runs."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.sharding import Mesh, PartitionSpec

from jaxswarm.core import loop
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.loop import Run, Stall
from jaxswarm.problem import Problem

Report = dict[str, jax.Array]


class Start(NamedTuple):
    """What all runs of a job start from."""

    max_evals: Any
    x0: Any
    target: Any
    stall: tuple[Any, Any] | None


def begin_one(
    algorithm: Algorithm, key: jax.Array, problem: Problem, start: Start, lockstep: bool = False
) -> Run:
    """A run that has evaluated nothing yet."""
    state = algorithm.init(key, problem, start.max_evals, start.x0, start.target)
    if lockstep:
        return loop.with_records(algorithm, state)
    if start.stall is None:
        return Run(state)
    return Run(state, Stall(*start.stall, state.best.fun, state.best.violation, state.evals))


def begin(
    algorithms: Algorithm, keys: jax.Array, problem: Problem, start: Start, *, lockstep: bool
) -> Run:
    """`begin_one` for each run."""
    one = functools.partial(begin_one, problem=problem, start=start, lockstep=lockstep)
    return _strongly_typed(jax.vmap(one)(algorithms, keys))


def _strongly_typed(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, leaf.dtype), tree)


def report(algorithm: Algorithm, run: Run, positions: bool = False) -> Report:
    """What the host needs to know of one run."""
    state, diverged = run.state, algorithm.has_diverged(run.state)
    return {
        **({} if diverged is None else {"unbounded": diverged}),
        **({"positions": state.search.position} if positions else {}),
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
    block: int,
    joins_kernels: bool = False,
    positions: bool = False,
) -> tuple[Run, Report]:
    """`loop.advance` for each run. In `lockstep` no run can stop before the others."""
    if lockstep:
        spent, batch = runs.state.evals[0], algorithms.batch
        affordable = (runs.state.max_evals[0] - spent) // batch
        steps = -(-steps // block) * block  # fewer would take as long
        steps = jnp.minimum(jnp.minimum(steps, affordable), -((spent - until) // batch))
        runs = jax.vmap(lambda one, run: loop.in_lockstep(one, problem, run, steps, block))(
            algorithms, runs
        )
    else:
        limits = loop.Limits(steps, until, block, joins_kernels)
        runs = loop.advance(algorithms, problem, runs, limits)
    reports = jax.vmap(functools.partial(report, positions=positions))(algorithms, runs)
    return _strongly_typed((runs, reports))


def sharded(function: Callable[..., Any], mesh: Mesh | None, arguments: int) -> Callable[..., Any]:
    """Split the first two arguments over the devices, which then run with no communication."""
    if mesh is None:
        return function
    lanes = PartitionSpec("runs")
    specs = (lanes, lanes, *[PartitionSpec()] * (arguments - 2))
    return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=lanes, check_vma=False)
