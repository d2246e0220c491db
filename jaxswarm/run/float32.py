"""Bringing the answers of a float32 search back to float64."""

import numpy as np

from jaxswarm.problem import Problem
from jaxswarm.run.evaluating import fun_and_violation
from jaxswarm.run.job import Job


def exact_points(problem: Problem, points: np.ndarray) -> np.ndarray:
    """Points from a float32 search, with the bounds and listed values that it had to round."""
    points = np.array(points, np.float64)
    for bound in (np.asarray(problem.lower), np.asarray(problem.upper)):
        points = np.where(points == bound.astype(np.float32), bound, points)
    for index, values in problem._discrete.choices:
        nearest = np.abs(points[..., index, None] - np.array(values)).argmin(axis=-1)
        points[..., index] = np.array(values)[nearest]
    return points


def restate_in_float64(job: Job, arrays: dict[str, np.ndarray]) -> None:
    """Judge a float32 search in float64.

    Its last point often sits on a constraint only by rounding, so each run's answer is the best
    of those that it held along the way.
    """
    problem, rows = job.problem, np.arange(job.total_runs)
    points = exact_points(problem, np.concatenate([arrays["history/x"], arrays["x"][:, None]], 1))
    points = np.clip(points, problem.lower, problem.upper)
    fun, violation = (
        v.reshape(job.total_runs, -1)
        for v in fun_and_violation(problem, job.values_at(points.reshape(-1, problem.dim)))
    )
    order = np.lexsort((fun, violation))
    best = np.take_along_axis(order, np.minimum.accumulate(np.argsort(order), axis=1), axis=1)
    for name, values in (("fun", fun), ("violation", violation)):
        running = np.take_along_axis(values, best, axis=1)
        arrays[f"history/{name}"], arrays[name] = running[:, :-1], running[:, -1]
    arrays["x"] = points[rows, best[:, -1]]
    if job.target is not None:
        missed = (arrays["violation"] > 0) | (arrays["fun"] > problem.sign * job.target)
        arrays["exhausted"] |= np.isfinite(arrays["evals_to_target"])
        arrays["evals_to_target"][missed] = np.inf
