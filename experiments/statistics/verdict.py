"""The one rule by which a cell agrees with a paper, or is better or worse.

docs/replication.md states it in words.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import stats

from jaxswarm.experiments.execution.record import Record
from jaxswarm.experiments.study import published
from jaxswarm.experiments.study.plan import Cell, Experiment

# The built-in studies judge about 300 cells: at 1%, about three would differ by chance.
LEVEL = 0.001
# With fewer runs the tests can reject so little that "agrees" would mean nothing.
LEAST_RUNS = 10
VERDICTS = ("agrees", "better", "worse")


class Verdict(NamedTuple):
    word: str
    reason: str


class _PaperMean(NamedTuple):
    """The range in which a paper's mean lies, and the spread of its runs where that is known."""

    low: float
    high: float
    spread: float | None


def withheld(cell: Cell, experiment: Experiment) -> str | None:
    """Why this cell cannot be set against the paper, if it cannot."""
    if cell.max_evals != experiment.max_evals:
        return f"the published figures belong to another budget than {cell.max_evals:,} evaluations"
    least = min(LEAST_RUNS, experiment.runs)
    return f"a verdict needs at least {least} runs" if cell.runs < least else None


def judge(
    cell: Cell,
    experiment: Experiment,
    record: Record,
    succeeded: np.ndarray | None,
    paper: Mapping[str, str],
) -> Verdict | None:
    """Compare the rates, then the means. None where the paper gives nothing to compare."""
    if withheld(cell, experiment):
        return None
    paper = {name: text for name, text in paper.items() if not text.endswith("*")}
    paper_runs, verdict = experiment.runs, None
    for name, ours in zip(published.RATES, (record.feasible, succeeded), strict=True):
        if name in paper and ours is not None:
            paper_runs = round(published.rate(paper[name]) * experiment.runs)
            verdict = _compare_counts(name, int(ours.sum()), cell.runs, paper_runs, experiment.runs)
            if verdict.word != "agrees":
                return verdict

    if "mean_evals" in paper and cell.target is not None:
        values = record.evals_to_target[np.isfinite(record.evals_to_target)]
        spread = float(paper["std_evals"]) if "std_evals" in paper else None
        mean = _PaperMean(*published.interval(paper["mean_evals"]), spread)
        subject, sign = "mean evaluation count", 1.0
    else:
        found = _paper_mean(cell, paper, paper_runs)
        if found is None:
            return verdict
        values, mean, subject, sign = record.fun[record.feasible], found, "mean", cell.sign
        if cell.log_scale:
            values, subject = log10(values), "mean logarithm"
            mean = _PaperMean(float(log10(mean.low)), float(log10(mean.high)), None)
    if values.size == 0 or paper_runs == 0:
        return verdict or Verdict("worse", "no run counts towards the mean; the paper has some")
    return _compare_means(subject, values, mean, paper_runs, sign) or verdict


def log10(values: np.ndarray | float) -> np.ndarray:
    """The logarithm, with zero taken as the smallest normal number."""
    return np.log10(np.maximum(values, np.finfo(np.float64).tiny))


def _show(p: float) -> str:
    return "p < 1e-15" if p < 1e-15 else f"p = {p:.2g}"


def _compare_counts(name: str, ours: int, runs: int, theirs: int, paper_runs: int) -> Verdict:
    p = stats.fisher_exact(np.array([[ours, runs - ours], [theirs, paper_runs - theirs]])).pvalue
    word = "agrees" if p >= LEVEL else "better" if ours * paper_runs > theirs * runs else "worse"
    subject = name.replace("_", " ")
    return Verdict(word, f"{subject} {ours}/{runs} against {theirs}/{paper_runs}, {_show(p)}")


def _paper_mean(cell: Cell, paper: Mapping[str, str], runs: int) -> _PaperMean | None:
    extremes = [
        end
        for name in ("best", "worst")
        if name in paper
        for end in published.interval(paper[name])
    ]
    has_range = len(extremes) == 4
    if "mean" in paper:
        ends = list(published.interval(paper["mean"]))
    elif "mean_error" in paper and cell.best_known is not None:
        ends = [
            cell.best_known + cell.sign * end for end in published.interval(paper["mean_error"])
        ]
    elif has_range:
        ends = extremes
    else:
        return None
    spread = float(paper["std"]) if "std" in paper else None
    if spread is None and has_range and runs > 1:
        # The expected range of a normal sample, by Blom's approximation.
        deviations = 2 * stats.norm.ppf((runs - 0.375) / (runs + 0.25))
        spread = abs(float(paper["worst"]) - float(paper["best"])) / deviations
    return _PaperMean(min(ends), max(ends), spread)


def _compare_means(
    subject: str, values: np.ndarray, paper: _PaperMean, paper_runs: int, sign: float
) -> Verdict | None:
    """Welch's test of our mean against the nearest value that the paper's print allows."""
    gap = float(values.mean() - np.clip(values.mean(), paper.low, paper.high))
    if gap == 0:
        return Verdict("agrees", f"{subject} within the printed figures")
    ours = float(values.std(ddof=1)) if values.size > 1 else paper.spread
    if ours is None:
        return None
    theirs = ours if paper.spread is None else paper.spread
    counts = np.array([values.size, paper_runs])
    errors = np.array([ours, theirs]) / np.sqrt(counts)
    error, p = math.hypot(*errors), 0.0
    if error > 0:
        freedom = 1 / np.sum((errors / error) ** 4 / np.maximum(counts - 1, 1))
        p = 2 * float(stats.t.sf(abs(gap) / error, freedom))
    word = "agrees" if p >= LEVEL else "better" if sign * gap < 0 else "worse"
    return Verdict(word, f"{subject} differs by {gap:+.3g}, {_show(p)}")
