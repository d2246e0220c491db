"""A study's runs as a zip file in the format of IOHprofiler, which IOHanalyzer reads."""

import io
import json
import re
import zipfile
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxswarm.experiments.execution.folder import file_stem
from jaxswarm.experiments.statistics.analysis import Analysis
from jaxswarm.experiments.study.plan import Cell

_VERSION = "0.3.15"  # of IOHexperimenter, whose layout this is


def archive(analysis: Analysis) -> bytes | None:
    """A folder for each algorithm, and in it a JSON file and the curves for each problem."""
    cells = [cell for cell in analysis.cells if cell.objectives == 1]
    numbers = _numbers(dict.fromkeys(cell.problem for cell in cells))
    files: dict[str, Any] = {}
    for cell in cells:
        record, number = analysis.records[cell.key], numbers[cell.problem]
        part = analysis.plan.experiment(cell.experiment)
        # IOHanalyzer knows sizes, but no other experiments.
        own = part.name.removesuffix(f"{part.dim}D").strip()
        is_plain = own in ("", "main") or len(analysis.plan.experiments) == 1
        algorithm = cell.algorithm if is_plain else f"{cell.algorithm} ({own})"
        folder, stem = file_stem(algorithm), f"f{number}_{file_stem(cell.problem)}"
        path = f"data_{stem}/IOHprofiler_f{number}_DIM{record.x.shape[1]}.dat"
        runs = [run for index in range(cell.runs) if (run := _run(analysis, cell, index))]
        if not runs:
            continue
        files[f"{folder}/{path}"] = "".join(text for _, text in runs)
        about = files.setdefault(
            f"{folder}/IOHprofiler_{stem}.json", _about(cell, number, algorithm)
        )
        scenario = {"dimension": record.x.shape[1], "path": path, "runs": [run for run, _ in runs]}
        about["scenarios"].append(scenario)
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as zipped:
        for name, content in files.items():
            text = content if isinstance(content, str) else json.dumps(content)
            zipped.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)  # with no date
    return out.getvalue() if files else None


def _numbers(problems: Iterable[str]) -> dict[str, int]:
    """The numbers that their names end with, if those tell them apart."""
    ends = {name: int(end[0]) if (end := re.search(r"\d{1,6}$", name)) else 0 for name in problems}
    is_distinct = len(set(ends.values()) - {0}) == len(ends)
    return ends if is_distinct else {name: number for number, name in enumerate(ends, start=1)}


def _about(cell: Cell, number: int, algorithm: str) -> dict[str, Any]:
    return {
        "version": _VERSION,
        "suite": "jaxswarm",
        "function_id": number,
        "function_name": cell.problem,
        "maximization": cell.maximize and cell.best_known is None,
        "algorithm": {"name": algorithm, "info": "jaxswarm"},
        "attributes": ["evaluations", "raw_y"],
        "scenarios": [],
    }


def _run(analysis: Analysis, cell: Cell, index: int) -> tuple[dict[str, Any], str] | None:
    """Each improvement of a run's feasible values, which are errors if the optimum is known."""
    record = analysis.records[cell.key]
    spent, values = int(record.evals[index]), record.history_fun[index].astype(np.float64)
    if cell.best_known is not None:
        values = cell.sign * (values - cell.best_known)
    is_feasible = (record.history_violation[index] <= 0) & np.isfinite(values)
    evals, values = np.minimum(record.history_evals, spent)[is_feasible], values[is_feasible]
    if not len(values):
        return None
    is_new = np.r_[True, values[1:] != values[:-1]]
    points = dict(zip(evals[is_new].tolist(), values[is_new].tolist(), strict=True))
    best = {"evals": max(points), "y": float(values[-1]), "x": record.x[index].tolist()}
    lines = (f"{count} {value!r}\n" for count, value in (points | {spent: best["y"]}).items())
    return {"instance": 1, "evals": spent, "best": best}, "evaluations raw_y\n" + "".join(lines)
