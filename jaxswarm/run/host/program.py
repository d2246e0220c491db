"""The solver without the user's functions: it asks for points, and is told their values.

It depends on sizes alone, so problems of one shape share it.
"""

import functools
from concurrent.futures import Future
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswarm.core import forms, loop
from jaxswarm.core.algorithm import Algorithm, Request
from jaxswarm.core.own_code import has_own_code
from jaxswarm.problem import Problem
from jaxswarm.problem.categories import Categories
from jaxswarm.problem.untraced import Sizes
from jaxswarm.run import batch, compiling, machine
from jaxswarm.run.host.packing import Packed, Packing
from jaxswarm.run.job import Job
from jaxswarm.run.program import start_of
from jaxswarm.support import contexts, garbage, precision

# Up to this many numbers in a swarm or a Jacobian, a step's arithmetic is less than its dispatch.
_LITTLE_WORK = 2_000


def elsewhere(x: Any) -> float:
    """Stands for an objective that is evaluated outside the compiled program."""
    raise TypeError("this problem's values come from `tell`")


class Carry(NamedTuple):
    """All that one run takes from a step to the next."""

    algorithm: Algorithm
    problem: Problem
    run: loop.Run
    request: Request
    report: batch.Report


def _group(path: str) -> str:
    if not path.startswith((".run", ".request", ".report")):
        return "constant"
    groups = ("search.inner", "descent.program", "descent.pivoting", "descent.jacobian", "factor")
    return next((f"with {name}" for name in groups if name in path), "changing")


def _announce(algorithm: Algorithm, problem: Problem, run: loop.Run) -> Carry:
    request = algorithm.request(run.state, problem)
    return Carry(algorithm, problem, run, request, batch.report(algorithm, run))


def _begin(algorithm: Algorithm, key: jax.Array, problem: Problem, start: batch.Start) -> Carry:
    return _announce(algorithm, problem, batch.begin_one(algorithm, key, problem, start))


@jax.jit
def _first_swarm(algorithm: Algorithm, key: jax.Array, problem: Problem, start: batch.Start) -> Any:
    return algorithm.ask(algorithm.init(key, problem, start.max_evals, start.x0), problem)


def _inputs(job: Job, lane: int) -> tuple[Algorithm, Any, Problem, batch.Start]:
    algorithm, key = jax.tree.map(lambda leaf: leaf[0], job.lane_inputs(np.array([lane])))
    changes: dict[str, Any] = {"ineq": None, "eq": None, "args": [], "vectorized": False}
    problem = job.problem.replace(objective=elsewhere, **changes)
    problem._categories = Categories()  # the solver knows them by their places
    return algorithm, key, problem, start_of(job)


def opening(job: Job, lane: int) -> np.ndarray:
    """The first points of a run, which do not depend on how many constraints there are."""
    count = job.algorithms[0].opening(job.problem, job.x0)
    with machine.on_the_cpu():
        return np.asarray(_first_swarm(*_inputs(job, lane)))[:count]


def _sized_inputs(job: Job, lane: int, sizes: Sizes) -> tuple[Any, ...]:
    algorithm, key, problem, start = _inputs(job, lane)
    problem._sizes = sizes
    if np.ndim(problem.eq_tol):  # the sizes are a guess until a call has succeeded
        problem.eq_tol = problem.eq_tol[: sizes[1]]
    return algorithm, key, problem, start


class HostProgram:
    """One run's steps, compiled side by side for a problem with a known number of constraints."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        with precision.full_products(), forms.for_platform("cpu"), garbage.uncollected():
            # A new function object, or JAX would reuse its trace of the user's own parts.
            first = jax.jit(functools.partial(_begin))
            shapes = first.eval_shape(*arguments)
            self._packing = Packing(shapes, _group)
            rows = len(shapes.request.points)
            columns = shapes.problem.objectives + sum(shapes.problem.sizes)
            # The last row holds the number of free points: each argument costs a transfer.
            self._told = np.zeros((rows + 1, columns), precision.real())
            work = shapes.problem.dim * max(rows, columns)
            options = compiling.UNOPTIMISED if work <= _LITTLE_WORK else compiling.SMALL_KERNELS
            each: list[Any] = [options] * len(arguments[0].replies(shapes.run.state))
            if arguments[0].seeks_front:  # the last reply is the swarm's
                each[-1] = compiling.ALL_PAIRS
            replies = [compiling.submit(self._lowered(i), own) for i, own in enumerate(each)]
            lowered = jax.jit(lambda *given: self._packing.pack(first(*given))).lower(*arguments)
        self._begin = compiling.finish(lowered, compiling.UNOPTIMISED)
        self._replies = [reply.result() for reply in replies]
        self.request = self._packing.reader(lambda carry: (*carry.request, carry.report["active"]))
        self.report = self._packing.reader(lambda carry: carry.report)
        self.run = self._packing.reader(lambda carry: carry.run)
        self._resume = jax.jit(lambda *given: self._packing.pack(_announce(*given)))

    def _lowered(self, index: int) -> Any:
        def step(packed: Packed, told: jax.Array) -> Packed:
            was = self._packing.unpack(packed)
            algorithm, problem, run, *_ = was
            state = algorithm.refund(run.state, told[-1, 0].astype(run.state.evals.dtype))
            run = loop.observe(run, algorithm.replies(state)[index](state, problem, told[:-1]))
            return self._packing.pack(_announce(algorithm, problem, run), was)

        return jax.jit(step).lower(self._packing.shapes, self._told)

    def begin(self, job: Job, lane: int, sizes: Sizes) -> Packed:
        return self._begin(*_sized_inputs(job, lane, sizes))

    def resume(self, job: Job, lane: int, sizes: Sizes, run: loop.Run) -> Packed:
        algorithm, _, problem, _ = _sized_inputs(job, lane, sizes)
        return self._resume(algorithm, problem, run)

    def respond(self, packed: Packed, reply: int, rows: np.ndarray, free: int) -> Packed:
        told = self._told.copy()
        if told.dtype != rows.dtype:
            with np.errstate(over="ignore"):
                rows = rows.astype(told.dtype)
        told[: len(rows)], told[-1, 0] = rows, free
        return packed | self._replies[reply](packed, told)


def host_program(job: Job, sizes: Sizes) -> Future[HostProgram]:
    """The job's program. It is made in another thread, so that time limits hold meanwhile."""
    arguments = _sized_inputs(job, 0, sizes)

    def make() -> HostProgram:
        with machine.on_the_cpu():
            return HostProgram(arguments)

    def submit() -> Future[HostProgram]:
        return machine.pool("trace").submit(contexts.carrying(make))

    # The user's own parts may read globals that have changed since they were last traced.
    if has_own_code(job.algorithms):
        return submit()
    return compiling.remembered(("host", compiling.signature(arguments)), submit)
