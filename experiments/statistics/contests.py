"""Ranking our algorithms among the entrants of CEC 2017 and 2022, each by its own rule."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from jaxswarm.experiments.statistics import standings
from jaxswarm.experiments.statistics.analysis import Analysis
from jaxswarm.experiments.study.columns import EACH_RUN
from jaxswarm.experiments.study.plan import Cell

_WEIGHTS = {10: 0.1, 30: 0.2, 50: 0.3, 100: 0.4}  # of the sizes in CEC 2017
_DIGITS = 6  # of the entrants' figures. Ours are rounded alike, so that one optimum is a tie
_TRIALS = 30  # of CEC 2022, to which other numbers of runs are scaled

Entry = Cell | Mapping[str, str]  # ours, or published figures


class Standings(NamedTuple):
    """By column and then by algorithm. The last column decides, and the best comes first."""

    figures: dict[str, dict[str, float]]
    problems: int


def rank(analysis: Analysis, experiments: Sequence[str]) -> Standings | None:
    """Of those that have entered all of these experiments, on the problems that all have done."""
    field: dict[tuple[str, str], dict[str, Entry]] = {}
    for cell in (cell for cell in analysis.cells if cell.experiment in experiments):
        field.setdefault(cell.key[:2], {})[cell.algorithm] = cell
    for key, figures in analysis.published.items():
        if key[:2] in field:
            field[key[:2]][f"{key[2]} (published)"] = figures
    entered = [{n for place in field if place[0] == e for n in field[place]} for e in experiments]
    everywhere = set.intersection(*entered)
    names = list(dict.fromkeys(n for entries in field.values() for n in entries if n in everywhere))
    rows = [
        [entries[n] for n in names] for entries in field.values() if entries.keys() >= everywhere
    ]
    if not (rows and names) or not any(isinstance(entry, Cell) for entry in rows[0]):
        return None
    rule, best_is_most = _RULES[analysis.plan.competition or ""]
    try:
        columns = rule(analysis, rows)
    except KeyError:  # a study's own table of published figures lacks what the rule needs
        return None
    order = np.argsort(list(columns.values())[-1] * (-1 if best_is_most else 1), kind="stable")
    ordered = {title: {names[i]: float(c[i]) for i in order} for title, c in columns.items()}
    return Standings(ordered, len(rows))


def _rounded(value: Any) -> float:
    return float(f"{float(value):.{_DIGITS}g}")


def _ranks(keys: Sequence[tuple[float, ...]]) -> np.ndarray:
    """Of tuples in their usual order. Equals share their places."""
    return stats.rankdata([sorted(set(keys)).index(key) for key in keys])


def _by_errors(analysis: Analysis, rows: list[list[Entry]]) -> dict[str, np.ndarray]:
    def mean(entry: Entry) -> float:
        figures: Any = analysis.statistics[entry.key] if isinstance(entry, Cell) else entry
        return _rounded(figures["mean"])

    means = np.array([list(map(mean, row)) for row in rows])
    cells = (next(entry for entry in row if isinstance(entry, Cell)) for row in rows)
    weights = np.array([_WEIGHTS[analysis.records[cell.key].x.shape[1]] for cell in cells])
    weights /= sum(set(weights))
    errors, ranks = weights @ means, weights @ stats.rankdata(means, axis=1)
    shares = [np.divide(s.min(), s, out=np.ones_like(s), where=s > 0) for s in (errors, ranks)]
    return {"summed errors": errors, "mean rank": ranks / weights.sum(), "score": 50 * sum(shares)}


def _by_trials(analysis: Analysis, rows: list[list[Entry]]) -> dict[str, np.ndarray]:
    def trials(entry: Entry) -> np.ndarray:
        """Lower is better: a solved run is below zero, and the sooner the lower."""
        if isinstance(entry, Cell):
            record = analysis.records[entry.key]
            evals, errors = record.evals[record.fun == 0], record.fun[record.fun != 0]
        else:
            evals, errors = (np.array(entry.get(name, "").split(), float) for name in EACH_RUN)
        if not len(evals) + len(errors):
            raise KeyError(EACH_RUN)
        return np.r_[-1 / evals, list(map(_rounded, errors))]

    solved, wins = np.zeros((2, len(rows[0])))
    for row in rows:
        runs = list(map(trials, row))
        solved += [np.mean(own < 0) for own in runs]
        shares = np.array([[np.mean(np.sign(b - a[:, None]) + 1) / 2 for b in runs] for a in runs])
        wins += shares.sum(axis=1) - shares.diagonal()
    return {"runs solved (%)": 100 * solved / len(rows), "score": _TRIALS**2 * wins}


def _by_feasibility(analysis: Analysis, rows: list[list[Entry]]) -> dict[str, np.ndarray]:
    rates, by_means, by_medians = np.zeros((3, len(rows[0])))
    for row in rows:
        found = [
            standings.ours(analysis, each) if isinstance(each, Cell) else standings.theirs(each)
            for each in row
        ]
        means, medians = (
            [tuple(map(_rounded, each.values[name][::-1])) for each in found]
            for name in ("mean", "median")
        )
        rates += [each.feasible_rate for each in found]
        by_means += _ranks(
            [(-each.feasible_rate, *mean) for each, mean in zip(found, means, strict=True)]
        )
        by_medians += _ranks([(violation, 0 if violation else fun) for violation, fun in medians])
    ranks = {"ranks of means": by_means, "ranks of medians": by_medians}
    return {"feasible runs (%)": 100 * rates / len(rows), **ranks, "sum": by_means + by_medians}


_RULES = {
    "cec2017": (_by_errors, True),
    "cec2022": (_by_trials, True),
    "cec2017-constrained": (_by_feasibility, False),
}
