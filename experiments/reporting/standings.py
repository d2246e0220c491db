"""The tables of a study that follows a competition's protocol."""

import re

import numpy as np

from jaxswarm.experiments.reporting.pivot import Entry, Table, show, titled
from jaxswarm.experiments.statistics import contests, standings
from jaxswarm.experiments.statistics.analysis import Analysis
from jaxswarm.experiments.study import competition
from jaxswarm.experiments.study.plan import Experiment

_WORDS = {"agrees": "level", "better": "ahead", "worse": "behind"}
_RULES = {
    "cec2017": (
        "The score is at most 100: half for the summed mean errors and half for their ranks, each "
        "as the best sum over one's own. Larger sizes weigh more."
    ),
    "cec2022": (
        "The score is how many runs of the others each has beaten, at 30 runs for each: by the "
        "evaluations to an error of 1e-8, and else by the error."
    ),
    "cec2017-constrained": (
        "Means rank by feasible rate, violation and objective, and median runs by violation or "
        "objective. The least sum is the best."
    ),
}


def tables(analysis: Analysis) -> list[Table]:
    """The standings in each experiment and then in all, if the study follows a competition."""
    if analysis.plan.competition in (None, competition.RELATIVE):
        return [_totals(analysis)] if analysis.plan.competition else []
    parts = analysis.plan.experiments
    groups = {f": {part.title}" * bool(part.title): [part.name] for part in parts}
    if len(parts) > 1:
        groups = {f": {part.title or part.name}": [part.name] for part in parts}
        groups[": all sizes"] = [part.name for part in parts]
    found = []
    for suffix, names in groups.items():
        if (ranked := contests.rank(analysis, names)) is None:
            continue
        columns = list(ranked.figures.values())
        rows = [
            ((name,), [Entry(f"{c[name]:.{2 if c[name] < 1e4 else 0}f}") for c in columns])
            for name in columns[0]
        ]
        title = f"Standings on {ranked.problems} problem{'s' * (ranked.problems > 1)}{suffix}"
        note = f"{_RULES[analysis.plan.competition or '']} It holds among those shown."
        if not any(name.endswith(" (published)") for name in columns[0]):
            note += " No entrant has results for these problems in this size."
        found.append(Table(title, note, ["algorithm", *ranked.figures], rows))
    return found


def _is_odd(problem: str) -> bool:
    return bool(re.search(r"[13579]$", problem))


def _totals(analysis: Analysis) -> Table:
    found, budgets = (
        standings.outcomes(analysis),
        {c.problem: c.budget or 0 for c in analysis.cells},
    )
    ours = list(dict.fromkeys(cell.algorithm for cell in analysis.cells))
    entrants = list(dict.fromkeys(key[2] for key in analysis.published if key[2] not in ours))
    field = [ours[0], *entrants]
    problems = [(budgets[problem], outcomes) for problem, outcomes in found.items()]
    scores = dict(zip(field, standings.scores(problems, field), strict=True))

    def rate(name: str, field: str, odd: tuple[bool, ...] = (True, False)) -> Entry:
        rates = [
            getattr(o[name], field) for p, o in found.items() if name in o and _is_odd(p) in odd
        ]
        return Entry(f"{np.mean(rates):.1%}" if rates else "")

    rows = [
        (
            (name,),
            [
                rate(name, "feasible_rate"),
                *(rate(name, "success_rate", odd) for odd in ((True, False), (True,), (False,))),
                Entry(f"{scores[name]:.3f}" if np.isfinite(scores.get(name, np.nan)) else ""),
            ],
        )
        for name in ours + entrants
    ]
    header = ["algorithm", "feasible", "success", "on odd numbers", "on even numbers", "score"]
    note = (
        "Shares of all runs. The score is the competition's, from 0 (best) to 1, among the "
        "algorithms that show one, so it differs from the official score among eight."
    )
    return Table(f"Standings on {len(found)} problem{'s' * (len(found) > 1)}", note, header, rows)


def medians(analysis: Analysis, experiment: Experiment) -> Table | None:
    if analysis.plan.competition not in (competition.RELATIVE, "cec2017-constrained"):
        return None
    rows, ours = [], {cell.algorithm for cell in analysis.cells}

    def shown(value: tuple[float, float]) -> Entry:
        return Entry(show("median", value[0]) + f"* ({value[1]:.4g})" * (value[1] > 0))

    found = standings.outcomes(analysis, experiment.name)
    for cell in (cell for cell in analysis.cells if cell.experiment == experiment.name):
        values = {name: outcome.values["median"] for name, outcome in found[cell.problem].items()}
        own, entrants = values[cell.algorithm], [name for name in values if name not in ours]
        if entrants:
            leader = min(entrants, key=lambda name: values[name][::-1])
            word = standings.compare(own, values[leader], analysis.plan.success_tolerance)
            entries = [
                shown(own),
                shown(values[leader]),
                Entry(leader),
                Entry(_WORDS[word], "", word),
            ]
            rows.append(((cell.problem, cell.algorithm), entries))
    header = ["problem", "algorithm", "median", "best entrant's", "by", "ours is"]
    note = "Level is within the tolerance of success. A star marks a violation, with its mean."
    title = titled(analysis, "Medians beside the best entrant's", experiment)
    return Table(title, note, header, rows) if rows else None
