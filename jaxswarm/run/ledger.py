"""What the host knows of every lane: its best point, its history and whether it goes on."""

import functools
import threading
from typing import Any

import jax
import numpy as np

from jaxswarm import precision
from jaxswarm.evaluation import assess
from jaxswarm.problem import Problem
from jaxswarm.result import History, Result
from jaxswarm.run import machine
from jaxswarm.run.host_program import exact_points
from jaxswarm.run.job import Job
from jaxswarm.run.program import too_large

_POINT = ("x", "fun", "violation", "ineq", "eq")


class Ledger:
    """Named arrays with one row for each lane. Objectives have the sign that is minimised."""

    def __init__(self, job: Job) -> None:
        self.job, self.marks = job, job.marks()
        dim, count = job.problem.dim, len(self.marks)
        columns: dict[str, tuple[tuple[int, ...], Any]] = {
            "x": ((dim,), np.asarray(job.problem.lower, np.float64)),
            "fun": ((), np.inf),
            "violation": ((), np.inf),
            "evals": ((), np.int64(0)),
            "evals_to_target": ((), np.inf),
            "active": ((), True),
            "exhausted": ((), False),
            "marks_passed": ((), np.int64(0)),
            "history/fun": ((count,), np.inf),
            "history/violation": ((count,), np.inf),
            "history/evals": ((count,), np.int64(0)),
        }
        if job.rejudged:
            columns["history/x"] = ((count, dim), 0.0)
        if job.keep_positions:
            columns["history/positions"] = ((count, job.algorithms[0].batch, dim), np.nan)
        needed = 16 * job.lanes * sum(int(np.prod(shape)) for shape, _ in columns.values())
        if needed > machine.host_memory():
            advice = "`runs` or `history`" + (", or drop `keep_positions`" * job.keep_positions)
            raise too_large(needed, machine.host_memory(), "the results", advice)
        self.arrays = {
            name: np.full((job.lanes, *shape), fill) for name, (shape, fill) in columns.items()
        }
        self._lock = threading.Lock()

    def next_mark(self, lanes: slice) -> int:
        """The evaluation count at which these lanes must next report."""
        passed = self.arrays["marks_passed"][lanes][self.arrays["active"][lanes]].min()
        mark = self.marks[passed] if passed < len(self.marks) else self.job.max_evals
        return min(int(mark), self.job.max_evals)

    def check_sizes(self, ineq: np.ndarray, eq: np.ndarray) -> None:
        """Refuse host values whose number of constraints has changed since the first step."""
        for name, values in (("ineq", ineq), ("eq", eq)):
            known = self.arrays.get(name, values).shape[-1]
            if values.shape[-1] != known:
                raise ValueError(f"{name} had {known} values a point, and now {values.shape[-1]}")

    def enter(self, lanes: slice, report: dict[str, np.ndarray], positions: Any) -> None:
        """Take in a tile's report. `positions` has the shape (lanes, variables, particles)."""
        arrays, count = self.arrays, lanes.stop - lanes.start
        report = {name: value[:count] for name, value in report.items()}
        with self._lock:
            for name, value in report.items():
                if name not in arrays:
                    arrays[name] = np.zeros((self.job.lanes, *value.shape[1:]), value.dtype)
        if "ineq" in report:
            report |= self._better_points(lanes, report)
        for name, value in report.items():
            arrays[name][lanes] = value
        if not len(self.marks):
            return
        passed = np.searchsorted(self.marks, report["evals"], side="right")
        passed[~report["active"]] = len(self.marks)
        index = np.arange(len(self.marks))
        lane, mark = np.nonzero(
            (index >= arrays["marks_passed"][lanes, None]) & (index < passed[:, None])
        )
        if self.job.keep_positions and len(lane):
            arrays["history/positions"][lanes][lane, mark] = np.asarray(positions)[lane].swapaxes(
                1, 2
            )
        for name in ("fun", "violation", "evals", "x")[: 3 + self.job.rejudged]:
            arrays[f"history/{name}"][lanes][lane, mark] = report[name][lane]
        arrays["marks_passed"][lanes] = passed

    def _better_points(self, lanes: slice, report: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Host evaluations report one step's best; keep the earlier best unless it is beaten."""
        old = {name: self.arrays[name][lanes] for name in _POINT}
        better = (report["violation"] < old["violation"]) | (
            (report["violation"] == old["violation"]) & (report["fun"] < old["fun"])
        )
        spent = self.arrays["evals"][lanes]
        better = (better & (report["evals"] > spent)) | (spent == 0)
        return {name: np.where(better, report[name].T, old[name].T).T for name in _POINT}

    def results(self, stopped_by: str) -> list[Result]:
        """One result for each algorithm. Lanes that are still active get the status given."""
        job = self.job
        arrays = {name: array.copy() for name, array in self.arrays.items()}
        pending = np.arange(len(self.marks)) >= arrays["marks_passed"][:, None]
        for name in ("fun", "violation", "evals", "x")[: 3 + job.rejudged]:
            arrays[f"history/{name}"][pending] = arrays[name][np.nonzero(pending)[0]]
        if job.rejudged and stopped_by != "running":
            _rejudge(job, arrays)
        return [
            self._result(
                {name: a[start : start + job.runs] for name, a in arrays.items()}, stopped_by
            )
            for start in range(0, job.lanes, job.runs)
        ]

    def _result(self, arrays: dict[str, np.ndarray], stopped_by: str) -> Result:
        problem, feasible = self.job.problem, arrays["violation"] == 0

        def signed(fun: np.ndarray) -> np.ndarray:
            return np.where(np.isfinite(fun), problem.sign * fun, np.nan)

        reasons = [
            (arrays["active"], stopped_by),
            (np.isfinite(arrays["evals_to_target"]) & feasible, "target"),
            (~np.isfinite(arrays["fun"]), "non-finite"),
            (~arrays["exhausted"], "stall"),
            (~feasible, "infeasible"),
        ]
        history = None
        if len(self.job.history):
            at = np.searchsorted(self.marks, self.job.history)
            history = History(
                evals=self.job.history.copy(),
                fun=signed(arrays["history/fun"][:, at]),
                violation=arrays["history/violation"][:, at],
                spent=arrays["history/evals"][:, at],
                positions=arrays["history/positions"][:, at] if self.job.keep_positions else None,
            )
        return Result(
            x=problem.unflatten(arrays["x"]),
            fun=signed(arrays["fun"]),
            violation=arrays["violation"],
            feasible=feasible,
            evals=arrays["evals"],
            status=np.select([when for when, _ in reasons], [why for _, why in reasons], "budget"),
            evals_to_target=arrays["evals_to_target"],
            history=history,
            stats={
                n.removeprefix("stats/"): a for n, a in arrays.items() if n.startswith("stats/")
            },
            _sign=problem.sign,
            _violations=functools.partial(_violations, problem, arrays),
        )


def _violations(problem: Problem, arrays: dict[str, np.ndarray], run: int) -> dict[str, float]:
    if "ineq" in arrays:
        ineq, eq = arrays["ineq"][run], arrays["eq"][run]
    elif problem.traceable:
        _, ineq, eq = problem.evaluate(arrays["x"][run])
    else:
        return {}
    amounts = {f"ineq[{index}]": float(value) for index, value in enumerate(ineq)}
    amounts |= {f"eq[{i}]": float(abs(value) - problem.eq_tol) for i, value in enumerate(eq)}
    missed = [(name, amount) for name, amount in amounts.items() if not amount <= 0]
    return dict(sorted(missed, key=lambda pair: -pair[1]))


def judge(problem: Problem, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The minimised objective and the violation of flat points, in float64."""

    def one(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        evaluation = assess(problem, *problem.evaluate(x))
        return evaluation.fun, evaluation.violation

    with precision.scope("float64"):
        fun, violation = jax.jit(lambda rows: jax.lax.map(one, rows))(points)
        return np.asarray(fun), np.asarray(violation)


def _rejudge(job: Job, arrays: dict[str, np.ndarray]) -> None:
    """Judge a float32 search in float64.

    Its last point often sits on a constraint only by rounding, so each run's answer is the best
    of those that it held along the way.
    """
    problem, lanes = job.problem, np.arange(job.lanes)
    points = exact_points(problem, np.concatenate([arrays["history/x"], arrays["x"][:, None]], 1))
    points = np.clip(points, problem.lower, problem.upper)
    fun, violation = (
        v.reshape(job.lanes, -1) for v in judge(problem, points.reshape(-1, problem.dim))
    )
    order = np.lexsort((fun, violation))
    best = np.take_along_axis(order, np.minimum.accumulate(np.argsort(order), axis=1), axis=1)
    for name, values in (("fun", fun), ("violation", violation)):
        running = np.take_along_axis(values, best, axis=1)
        arrays[f"history/{name}"], arrays[name] = running[:, :-1], running[:, -1]
    arrays["x"] = points[lanes, best[:, -1]]
    if job.target is not None:
        missed = (arrays["violation"] > 0) | (arrays["fun"] > problem.sign * job.target)
        arrays["exhausted"] |= np.isfinite(arrays["evals_to_target"])
        arrays["evals_to_target"][missed] = np.inf
