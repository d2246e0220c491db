"""Entering a simulator's runs in the table. Their answers are taken from the calls themselves."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxswarm.problem.functions.untraced import Sizes, split
from jaxswarm.run.evaluating import best_of
from jaxswarm.run.float32 import exact_points
from jaxswarm.run.host.run import HostRun
from jaxswarm.run.table import RunTable

Report = dict[str, Any]


def _best(run: HostRun, sizes: Sizes, pairs: Iterable[tuple[bytes, bytes]]) -> Report:
    problem = run.problem
    points, rows = (np.frombuffer(b"".join(part)) for part in zip(*pairs, strict=True))
    points = points.reshape(-1, problem.dim + problem.stochastic)[:, : problem.dim]
    return _best_of(run, sizes, points, rows.reshape(len(points), -1))


def _best_of(run: HostRun, sizes: Sizes, points: np.ndarray, rows: np.ndarray) -> Report:
    eq_tol = run.tolerances.at(points, sizes[1]) if run.problem.eq_tol is None else None
    return best_of(run.problem, points, split(rows, sizes), eq_tol)


def enter(table: RunTable, run: HostRun, found: Report, sizes: Sizes | None, ended: bool) -> None:
    """`found` is the report of its compiled search, if it has one."""
    job, memory, problem = table.job, run.memory, table.job.problem
    own = run.planner.report(found).items()
    report = {n: np.asarray(v)[None] for n, v in own if n not in ("x", "fun", "violation")}
    answer, means = memory.answer, report.pop("stats/means", None)
    if means is not None and (np.isfinite(found["fun"]) or means[0, 0] == np.inf):
        x = found["x"] if found["x"].dtype == np.float64 else exact_points(problem, found["x"])
        values = np.append(problem.sign * means[0, 0], means[0, 1:])
        answer = x, values, found["stats/standard_error"]
    if answer and sizes is not None:
        report |= _best_of(run, sizes, np.array([answer[0]], float), np.array([answer[1]], float))
        report["stats/standard_error"] = np.array([answer[2]], float)
    elif sizes is not None and run.unrecorded and means is None:
        report.pop("stats/standard_error", None)
        report |= _best(run, sizes, run.unrecorded)
    if problem.stochastic and sizes is not None and run.unrecorded:
        # One call with its seed, by which a checkpoint knows the function again.
        points, rows = map(np.frombuffer, run.unrecorded[-1])
        report["witness"] = np.append(points[: problem.dim + 1], rows[: 1 + sum(sizes)])[None]
    if memory.noise is not None:
        report["noisy"] = np.array([True])
    if job.calling.may_fail:
        report["stats/failed_calls"] = np.array([run.failures])
    report["evals"], report["active"] = np.array([run.evals]), np.array([not ended])
    report["exhausted"] = report.get("exhausted", np.array([False])) | (run.evals >= job.max_evals)
    reached = report.pop("evals_to_target", np.array([np.inf])) + memory.began
    table.enter(slice(run.index, run.index + 1), report)
    run.unrecorded, arrays = [], table.arrays
    run.tolerances.keep_only(run.known)
    is_judged = not run.planner.is_noisy or (answer and ended) or np.isfinite(reached[0])
    if job.target is not None and is_judged and arrays["violation"][run.index] == 0:
        is_reached = arrays["fun"][run.index] <= problem.sign * job.target
        reached = np.minimum(reached, run.evals if is_reached else np.inf)
    arrays["evals_to_target"][run.index] = min(arrays["evals_to_target"][run.index], reached[0])

    wanted, others = arrays["x"][[run.index]], [call.x for call in run.untold()]
    if "stats/front_x" in arrays:  # which a point may join again from memory
        wanted = np.vstack([wanted, arrays["stats/front_x"][run.index]])
        others += [] if ended else run.known
    table.extra.keep_only(run.index, wanted, others)


def has_stopped(table: RunTable, run: HostRun) -> bool:
    """Whether it has reached its target, or its planner finds that it has stalled."""
    reached, *best = (table.arrays[n][run.index] for n in ("evals_to_target", "violation", "fun"))
    return bool(np.isfinite(reached)) or run.planner.has_stalled(*map(float, best))


def enter_unfinished(table: RunTable, run: HostRun, sizes: Sizes | None, competes: bool) -> None:
    """The calls of a request that was cut short count, and if they `compete`, may be the answer."""
    row = {name: array[[run.index]] for name, array in table.arrays.items()}
    if calls := run.untold(int(row["evals"][0])):
        usable = [(call.x, call.row) for call in calls if call.row]
        report = _best(run, sizes, usable) if usable and sizes and competes else {}
        report["evals"] = row["evals"] + len(calls)
        if table.job.calling.may_fail:
            failures = np.array([sum(call.failed for call in calls)])
            report["stats/failed_calls"] = row.get("stats/failed_calls", 0) + failures
        table.unfinished_steps[run.index] = report


def best_call(table: RunTable, index: int) -> dict[bytes, bytes]:
    """A run's answer, as it would remember that."""
    row, problem = {name: array[index] for name, array in table.arrays.items()}, table.job.problem
    if not np.isfinite(row["fun"]):
        return {}
    values = row.get("stats/objectives", problem.sign * row["fun"]), row["ineq"], row["eq"]
    return {np.append(row["x"], [0.0] * problem.stochastic).tobytes(): np.hstack(values).tobytes()}
