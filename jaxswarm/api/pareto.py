"""`pareto`: the entry point for problems with several objectives."""

import itertools
import os
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from jaxswarm.algorithms import PARETO_DEFAULT, resolve
from jaxswarm.api.minimize import search
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.requirements import check_suits, require_problem
from jaxswarm.problem import Problem
from jaxswarm.results.fronts import Front, Fronts, best_of_all
from jaxswarm.results.result import Result
from jaxswarm.run.evaluating import fun_and_violation
from jaxswarm.run.float32 import exact_points
from jaxswarm.run.job import Job
from jaxswarm.support import checks

MAX_POINTS = 5_000  # a generation compares every pair
_OWN = ("problem", "algorithm", "points")  # the other arguments are options of `minimize`


def pareto(
    problem: Problem,
    algorithm: Algorithm | str | None = None,
    runs: int = 4,
    max_evals: int = 50_000,
    seed: int = 0,
    points: int = 100,
    *,
    x0: Any = None,
    known: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    max_time: float | None = None,
    callback: Callable[[Fronts], Any] | None = None,
    precision: str = "float64",
    progress: bool | None = None,
    workers: int | Executor | None = None,
    on_error: str = "raise",
    call_timeout: float | None = None,
    log: str | os.PathLike[str] | None = None,
) -> Fronts:
    """Find the trade-off between the objectives of `problem`, in `runs` independent runs.

    Ctrl-C returns the fronts so far. The arguments that are not listed are those of `minimize`.

    Args:
        algorithm: "mo-memetic", which is the default, or "smpso"; by name or as an object.
        points: The most points that a front has.

    Example:
        >>> wells = jsw.Problem(lambda x: [x[0] ** 2, (x[0] - 2) ** 2], [-5], [5], objectives=2)
        >>> front = jsw.pareto(wells, "smpso", runs=1, max_evals=2000, points=21).front
        >>> print(front.fun.shape, front.knee().x.round())
        (21, 2) [1.]
    """
    options = {name: value for name, value in locals().items() if name not in _OWN}
    require_problem(problem, "pareto", several=True)
    chosen = resolve(algorithm, PARETO_DEFAULT)
    if problem.stochastic:
        raise ValueError(
            "pareto takes no stochastic problem: return each objective's mean over some fixed seeds"
        )
    check_suits(chosen, problem)
    points = checks.whole_number("points", points, 2 * problem.objectives, MAX_POINTS)
    return search(problem, [chosen.replace(points=points)], options, fronts_of)


def _candidates(job: Job, result: Result) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each run's archive and its best point: x, the objectives, and which rows are feasible."""
    problem, stats, count = job.problem, result.stats, job.problem.objectives
    x, fun = problem.flatten(result.x)[:, None], np.full((job.runs, 1, count), np.nan)
    if "objectives" in stats:  # a simulator's best point may be newer than the archive
        fun = stats["objectives"][:, None]
    held = result.feasible[:, None]
    if "front_x" in stats:
        stored = stats["front_fun"].swapaxes(1, 2)
        x = np.hstack([x, stats["front_x"]])
        fun = np.hstack([fun, problem.signs * stored])
        held = np.hstack([held, np.isfinite(stored[..., 0]) & (result.evals > 0)[:, None]])
    if job.precision == "float32":
        x = np.clip(exact_points(problem, x), problem.lower, problem.upper)
    held &= ((x >= problem.lower) & (x <= problem.upper)).all(axis=-1)
    if problem.traceable and held.any():  # as the problem's own functions round them
        values = job.values_at(x[held])
        fun[held] = values[0]
        held[held] = fun_and_violation(problem, values)[1] == 0
    return x, fun, held


def fronts_of(job: Job, results: list[Result]) -> Fronts:
    (result,) = results
    algorithm: Any = job.algorithms[0]
    problem, points, fronts = job.problem, algorithm.points, []
    for run, (x, fun, held) in enumerate(zip(*_candidates(job, result), strict=True)):
        # The best point is an extra, which must not displace one that the search has spaced.
        held[0] &= held[1:].sum() < points
        extra = list(itertools.compress(result._extra[run], held)) if result._extra else ()
        front = best_of_all(Front.of(problem, x[held], fun[held], extra), points)
        fronts.append(front if len(front) else front.with_closest(result, run))
    stats = {name: values for name, values in result.stats.items() if values.ndim == 1}
    return Fronts(
        tuple(fronts),
        result.evals,
        result.status,
        stats,
        result.notes,
        points,
        result.method,
        result.device,
    )
