"""The same algorithms for functions that run on the host, through ask and tell."""

import functools
from typing import Any

import jax
import numpy as np

from jaxswarm.core import loop
from jaxswarm.core.own_code import has_own_code
from jaxswarm.problem import Problem
from jaxswarm.problem.untraced import Values, evaluate_on_host
from jaxswarm.run import batch, machine
from jaxswarm.run.job import Job
from jaxswarm.run.judge import judge
from jaxswarm.run.program import fit_tile, start_of
from jaxswarm.run.rejudge import exact_points
from jaxswarm.support import precision


def _jitted() -> list[Any]:
    return [jax.jit(functools.partial(step)) for step in (batch.begin, batch.ask, batch.tell)]


_SHARED = _jitted()


def elsewhere(x: Any) -> float:
    """Stands for an objective that is evaluated outside the library."""
    raise TypeError("this problem's values come from `tell`")


class HostProgram:
    """Takes one step for each call, in the caller's thread, and evaluates only active runs."""

    threaded = False

    def __init__(self, job: Job, tile: int | None = None) -> None:
        self.job, self.start = job, start_of(job)
        # A function of one point gets one swarm at a time, so that the host is heard in between.
        fitting = fit_tile(job, job.lanes, machine.devices())
        self.tile = tile or (fitting if job.problem.vectorized else 1)
        self.live = max(1, fitting // self.tile)
        # The user's own parts may read globals that have changed since they were last traced.
        self._begin, self._ask, self._tell = _jitted() if has_own_code(job.algorithms) else _SHARED
        # Without the user's functions, problems of one shape share their compiled steps.
        self.problem = job.problem.replace(objective=elsewhere, ineq=None, eq=None, args=[])

    def template(self, ledger: dict[str, np.ndarray]) -> loop.Run:
        """The shapes of a tile's state, once the ledger shows how many constraints there are."""
        algorithms, keys = self.job.lane_inputs(np.zeros(self.tile, int))
        shape = (self.tile, algorithms.batch)
        values = (
            np.zeros(shape),
            *(np.zeros((*shape, ledger[n].shape[1])) for n in ("ineq", "eq")),
        )
        return jax.eval_shape(
            self._tell, algorithms, self.begin(algorithms, keys), self.problem, values
        )[0]

    def begin(self, algorithms: Any, keys: np.ndarray) -> loop.Run:
        return self._begin(algorithms, keys, self.problem, self.start)

    def ask(self, algorithms: Any, runs: loop.Run) -> np.ndarray:
        """The next points, of shape (lanes, particles, variables)."""
        points = np.asarray(self._ask(algorithms, runs, self.problem))
        return points if points.dtype == np.float64 else exact_points(self.job.problem, points)

    def evaluate(self, points: np.ndarray, active: np.ndarray, done: list[Values]) -> Values:
        """The values at the points of the active lanes, and zeros for the others."""
        found = evaluate_on_host(
            self.job.problem, points[active].reshape(-1, points.shape[-1]), done
        )
        fun, ineq, eq = (np.zeros((*points.shape[:2], *values.shape[1:])) for values in found)
        for whole, values in zip((fun, ineq, eq), found, strict=True):
            whole[active] = values.reshape(active.sum(), *whole.shape[1:])
        return fun, ineq, eq

    def tell(
        self, algorithms: Any, runs: loop.Run, points: np.ndarray, values: Values
    ) -> tuple[loop.Run, dict[str, np.ndarray]]:
        """The next state and its report, which holds the values at this step's best points."""
        with np.errstate(over="ignore"):
            rounded = tuple(value.astype(precision.real()) for value in values)
        runs, report = self._tell(algorithms, runs, self.problem, rounded)
        report = {name: np.asarray(value) for name, value in report.items()}
        return runs, report | best_of(self.job.problem, points, values)


def best_of(problem: Problem, points: np.ndarray, values: Values) -> dict[str, np.ndarray]:
    """Each lane's best point with its values, judged in float64 whatever the search's precision."""
    _, ineq, eq = values
    inside = ((points >= problem.lower) & (points <= problem.upper)).all(axis=-1)
    fun, violation = np.where(inside, judge(problem, values), np.inf)
    best = np.arange(len(fun)), np.lexsort((fun, violation))[:, 0]
    x = np.clip(points[best], problem.lower, problem.upper)
    return {
        "x": x,
        "fun": fun[best],
        "violation": violation[best],
        "ineq": ineq[best],
        "eq": eq[best],
    }
