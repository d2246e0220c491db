"""What the host knows of every lane: its best point, its history and whether it goes on."""

import functools
import threading
from typing import Any

import numpy as np

from jaxswarm.problem import Problem
from jaxswarm.problem.fidelity import precision_note
from jaxswarm.result import History, Result
from jaxswarm.run import machine, notes
from jaxswarm.run.job import Job
from jaxswarm.run.judge import values_at
from jaxswarm.run.program import too_large
from jaxswarm.run.rejudge import rejudge

_POINT = ("x", "fun", "violation", "ineq", "eq", "stats/objectives")


class Ledger:
    """Named arrays with one row for each lane. Objectives have the sign that is minimised."""

    def __init__(self, job: Job) -> None:
        self.job, self.marks = job, job.marks()
        dim, count = job.problem.dim, len(self.marks)
        columns: dict[str, tuple[tuple[int, ...], Any]] = {
            "x": ((dim,), _somewhere(job.problem)),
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
        self.first_failure = ""  # of a call of a host function
        self.ran_in_float32 = False  # whether such a function had to

    def next_mark(self, lanes: slice) -> int:
        """The evaluation count at which these lanes must next report."""
        passed = self.arrays["marks_passed"][lanes][self.arrays["active"][lanes]].min()
        mark = self.marks[passed] if passed < len(self.marks) else self.job.max_evals
        return min(int(mark), self.job.max_evals)

    def enter(self, lanes: slice, report: dict[str, np.ndarray], positions: Any) -> None:
        """Take in a tile's report. `positions` has the shape (lanes, variables, particles)."""
        arrays, count = self.arrays, lanes.stop - lanes.start
        report = self._enter_values(lanes, {name: value[:count] for name, value in report.items()})
        if not len(self.marks):
            return
        passed = np.searchsorted(self.marks, report["evals"], side="right")
        passed[~report["active"]] = len(self.marks)
        index = np.arange(len(self.marks))
        lane, mark = np.nonzero(
            (index >= arrays["marks_passed"][lanes, None]) & (index < passed[:, None])
        )
        if self.job.keep_positions and len(lane):
            swarms = np.asarray(positions, np.float64)[lane].swapaxes(1, 2)
            np.exp(swarms, out=swarms, where=self.job.problem.logarithmic)
            arrays["history/positions"][lanes][lane, mark] = swarms
        for name in ("fun", "violation", "evals", "x")[: 3 + self.job.rejudged]:
            arrays[f"history/{name}"][lanes][lane, mark] = arrays[name][lanes][lane]
        arrays["marks_passed"][lanes] = passed

    def enter_part_of_a_step(self, lanes: slice, best: dict[str, np.ndarray], count: int) -> None:
        """Take in the best of `count` host evaluations that completed no step."""
        self._enter_values(lanes, best | {"evals": self.arrays["evals"][lanes] + count})

    def add(self, name: str, lanes: slice, count: int) -> None:
        self.arrays.setdefault(name, np.zeros(self.job.lanes, np.int64))[lanes] += count

    def _enter_values(self, lanes: slice, report: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        with self._lock:
            for name, value in report.items():
                if name not in self.arrays:
                    self.arrays[name] = np.zeros((self.job.lanes, *value.shape[1:]), value.dtype)
        if "ineq" in report:
            report = report | self._better_points(lanes, report)
        for name, value in report.items():
            self.arrays[name][lanes] = value
        return report

    def _better_points(self, lanes: slice, report: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Host evaluations report one step's best; keep the earlier best unless it is beaten."""
        old = {name: self.arrays[name][lanes] for name in _POINT if name in report}
        better = (report["violation"] < old["violation"]) | (
            (report["violation"] == old["violation"]) & (report["fun"] < old["fun"])
        )
        better |= ~np.isfinite(old["fun"])
        return {name: np.where(better, report[name].T, old[name].T).T for name in old}

    def results(self, stopped_by: str) -> list[Result]:
        """One result for each algorithm. Lanes that are still active get the status given."""
        job = self.job
        arrays = {name: array.copy() for name, array in self.arrays.items()}
        pending = np.arange(len(self.marks)) >= arrays["marks_passed"][:, None]
        for name in ("fun", "violation", "evals", "x")[: 3 + job.rejudged]:
            arrays[f"history/{name}"][pending] = arrays[name][np.nonzero(pending)[0]]
        if job.rejudged and stopped_by != "running":
            rejudge(job, arrays)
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
            (arrays.get("unbounded", False) & feasible, "unbounded"),
            (~arrays["exhausted"], "stall"),
            (~feasible, "infeasible"),
        ]
        status = np.select([when for when, _ in reasons], [why for _, why in reasons], "budget")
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
            status=status,
            evals_to_target=arrays["evals_to_target"],
            history=history,
            stats={
                n.removeprefix("stats/"): a for n, a in arrays.items() if n.startswith("stats/")
            },
            _sign=problem.sign,
            _violations=functools.partial(_violations, self.job, arrays),
            notes=notes.on_result(self.job, status, arrays, self.first_failure)
            + (precision_note("float32", "float64"),) * self.ran_in_float32,
        )


def _somewhere(problem: Problem) -> np.ndarray:
    return np.where(np.isfinite(problem.lower), problem.lower, np.minimum(problem.upper, 0.0))


def _violations(job: Job, arrays: dict[str, np.ndarray], run: int) -> dict[str, float]:
    if not np.isfinite(arrays["fun"][run]):
        return {}
    if "ineq" in arrays:
        ineq, eq = arrays["ineq"][run], arrays["eq"][run]
    else:
        _, ineq, eq = (values[0] for values in values_at(job.judged, arrays["x"][[run]]))
    amounts = {f"ineq[{index}]": float(value) for index, value in enumerate(ineq)}
    amounts |= {f"eq[{i}]": float(value) for i, value in enumerate(abs(eq) - job.problem.eq_tol)}
    missed = [(name, amount) for name, amount in amounts.items() if not amount <= 0]
    return dict(sorted(missed, key=lambda pair: -pair[1]))
