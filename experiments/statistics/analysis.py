"""Every statistic, test and verdict of a study's finished cells."""

import dataclasses
from typing import Any

import numpy as np

from jaxswarm.experiments.execution.record import Record
from jaxswarm.experiments.statistics import explanations, indicators, rank_tests, summary, verdict
from jaxswarm.experiments.study import competition, published
from jaxswarm.experiments.study.plan import Cause, Cell, Key, Plan, Selection


class Analysis:
    """`plan`, `cells` and `records` are the study's own. Its reruns are in `under`, by cause.

    Under an error floor, `cells` and `records` are restated in errors, and `stored` is as it was.
    """

    def __init__(self, whole: Plan, records: dict[Key, Record]) -> None:
        self.plan = plan = whole.without_causes()
        self.records = {cell.key: records[cell.key] for cell in plan.cells if cell.key in records}
        self._missing = sum(cell.key not in records for cell in whole.cells), len(whole.cells)
        # Fronts are judged by their hypervolume, as an objective that is maximised.
        self.cells = [
            cell.model_copy(update={"maximize": True}) if cell.objectives > 1 else cell
            for cell in plan.cells
            if cell.key in records
        ]
        for cells in self._by_problem().values():
            if cells[0].objectives > 1:
                keys = [cell.key for cell in cells]
                measured = indicators.measured([records[key] for key in keys])
                self.records |= dict(zip(keys, measured, strict=True))
        self.stored = dict(self.records)
        for index, cell in enumerate(self.cells):
            if (floor := plan.experiment(cell.experiment).error_floor) is not None:
                self.cells[index], self.records[cell.key] = summary.in_errors(
                    cell, records[cell.key], floor
                )
        self.published = {row.key: row.figures for row in plan.published}
        self.signs = {cell.key: cell.sign for cell in self.cells}
        # For each problem, an example of how its paper prints each statistic.
        self.printed_on: dict[tuple[str, str], dict[str, str]] = {}
        for key, figures in self.published.items():
            self.printed_on[key[:2]] = figures | self.printed_on.get(key[:2], {})
        self.scores = self._score()
        self.comparisons: dict[Key, list[verdict.Comparison]] = {}
        self.statistics = {cell.key: self._analyse(cell) for cell in self.cells}
        self.verdicts = {
            key: verdict.decisive(compared)
            for key, compared in self.comparisons.items()
            if compared
        }
        self.under = {cause.name: _under(cause, whole, records) for cause in whole.causes}
        trials = (
            explanations.trial(cause, self.comparisons, self.under[cause.name].comparisons)
            for cause in whole.causes
        )
        self.trials = [trial for trial in trials if trial.reruns]

    def causes_of(self, key: Key) -> list[str]:
        """The names of the causes that explain this cell's disagreement."""
        return [trial.cause.name for trial in self.trials if trial.explains(key)]

    def paper(self, cell: Cell) -> dict[str, str]:
        """The published figures that this cell is judged against."""
        algorithm = self.plan.experiment(cell.experiment).reference or cell.algorithm
        return self.published.get((cell.experiment, cell.problem, algorithm), {})

    def summary(self) -> list[dict[str, Any]]:
        return [
            {"problem": cell.problem, "algorithm": cell.algorithm, "experiment": cell.experiment}
            | {"runs": cell.runs, "max_evals": cell.max_evals}
            | self.statistics[cell.key]
            | ({"causes": ", ".join(found)} if (found := self.causes_of(cell.key)) else {})
            for cell in self.cells
        ]

    def reruns(self) -> list[dict[str, Any]]:
        """A row like those of `summary` for each cell under each cause."""
        rows = []
        for trial in self.trials:
            under = self.under[trial.cause.name]
            for cell, row in zip(under.cells, under.summary(), strict=True):
                if rerun := trial.reruns.get(cell.key):
                    about = {"cause": trial.cause.name, "conclusion": trial.conclusion}
                    rows.append(about | {"effect": rerun.effect, "held_out": rerun.held_out} | row)
        return rows

    def ranking(self, experiment: str, view: Selection | None = None) -> rank_tests.Ranking | None:
        """Over the problems that every algorithm has finished, if there are any."""
        keys = [cell.key for cell in self.plan.cells if cell.experiment == experiment]
        keys = list(filter((view or Selection()).covers, keys))
        algorithms = list(dict.fromkeys(key[2] for key in keys))
        complete = {
            place[1]: np.array([scores[name] for name in algorithms])
            for place in dict.fromkeys(key[:2] for key in keys)
            if (scores := self.scores.get(place, {})).keys() >= set(algorithms)
        }
        return rank_tests.rank(algorithms, complete) if complete else None

    def caveats(self) -> list[str]:
        """What a reader must know before comparing these results with published ones."""
        found = []
        if self._missing[0]:
            found.append("Unfinished: {} of {} cells are missing.".format(*self._missing))
        if any(cell.objectives > 1 for cell in self.cells):
            found.append(
                "With several objectives, the statistics and ranks are of the hypervolume, of "
                "which more is better. Of IGD+, less is."
            )
        fronts = {c.problem: self.records[c.key].fronts for c in self.cells if c.objectives > 1}
        if own := [name for name, found in fronts.items() if not len(found["true"])]:
            found.append(
                f"No true front is known for {', '.join(own)}, so the figures only "
                "set these runs against each other. Give the problem a best_known_front."
            )
        if rough := [
            c.problem for c in self.cells if indicators.APPROXIMATE in self.statistics[c.key]
        ]:
            found.append(
                f"The hypervolumes of {', '.join(dict.fromkeys(rough))} are approximate: "
                "exact ones would take too long."
            )
        shown = {name for view in self.plan.tables for name in view.statistics}
        found += published.unread(self.plan.published, shown)
        if left_out := self.plan.left_out:
            found.append(f"Left out: {', '.join(left_out)}. {next(iter(left_out.values()))}.")
        if (
            self.plan.competition
            and self.published
            and any(cell.budget != cell.max_evals for cell in self.cells)
        ):
            found.append("The entrants had the competition's budgets, and these runs had others.")
        for cell in self.cells:
            omissions = list(self.records[cell.key].about.get("omissions", ()))
            if "unbounded" in self.records[cell.key].status:
                omissions.append("The objective went on improving toward an infinite bound.")
            found += [f"{cell.algorithm} on {cell.problem}: {note}" for note in omissions]
        for cell in filter(self.paper, self.cells):
            experiment = self.plan.experiment(cell.experiment)
            if reason := experiment.withholds(cell):
                found.append(f"No verdicts: {reason}.")
            elif cell.runs < (runs := int(self.paper(cell).get("runs", experiment.runs))):
                found.append(
                    f"{cell.runs} runs, where the paper has {runs}: "
                    "the verdicts detect less than they would with all of them."
                )
            if self.plan.precision != "float64":
                found.append(f"Computed in {self.plan.precision}; replications need float64.")
        return list(dict.fromkeys(found))

    def _by_problem(self) -> dict[tuple[str, str], list[Cell]]:
        groups: dict[tuple[str, str], list[Cell]] = {}
        for cell in self.cells:
            groups.setdefault(cell.key[:2], []).append(cell)
        return groups

    def _score(self) -> dict[tuple[str, str], dict[str, np.ndarray]]:
        found = {}
        for place, cells in self._by_problem().items():
            records = [self.records[cell.key] for cell in cells]
            has_floor = self.plan.experiment(place[0]).error_floor is not None
            is_race = cells[0].target is not None and not has_floor
            scores = rank_tests.scores(records, cells[0].sign, is_race)
            found[place] = {c.algorithm: score for c, score in zip(cells, scores, strict=True)}
        return found

    def _analyse(self, cell: Cell) -> dict[str, Any]:
        record, experiment = self.records[cell.key], self.plan.experiment(cell.experiment)
        tolerance, judged_as = cell.success_tolerance or self.plan.success_tolerance, cell
        if self.plan.competition == competition.RELATIVE and cell.best_known is not None:
            tolerance = competition.slack(cell.best_known, self.plan.success_tolerance)
            judged_as = cell.model_copy(update={"target": None})
        succeeded = summary.successes(judged_as, record, tolerance)
        found = summary.summarise(cell, record, succeeded)
        if indicators.APPROXIMATE in found:
            found[indicators.APPROXIMATE] = True
        scores = self.scores[cell.key[:2]]
        if experiment.baseline in scores and cell.algorithm != experiment.baseline:
            pair = scores[cell.algorithm], scores[experiment.baseline]
            found["wilcoxon"] = rank_tests.wilcoxon_symbol(*pair)
            if record.fronts:
                both = record, self.records[(*cell.key[:2], experiment.baseline)]
                distances = [dataclasses.replace(r, fun=r.stats["igd_plus"]) for r in both]
                found["wilcoxon_igd_plus"] = rank_tests.wilcoxon_symbol(
                    *rank_tests.scores(distances, 1)
                )
        compared = self.comparisons[cell.key] = verdict.comparisons(
            cell, experiment, record, succeeded, self.paper(cell), tolerance
        )
        if compared:
            judged = verdict.decisive(compared)
            found |= {"verdict": judged.word, "verdict_reason": judged.reason}
            found |= {"verdict_statistic": judged.statistic, "verdict_weak": judged.weak}
            if not np.isnan(judged.difference):
                found["verdict_difference"] = judged.difference
        return found


def _under(cause: Cause, whole: Plan, records: dict[Key, Record]) -> Analysis:
    """The reruns under one cause, by the keys of the cells that they rerun."""
    own = {part.name: part.reruns for part in whole.experiments if part.cause == cause.name}
    cells = {
        cell.key: cell.model_copy(update={"experiment": own[cell.experiment]})
        for cell in whole.cells
        if cell.experiment in own
    }
    plan = whole.without_causes().model_copy(update={"cells": list(cells.values())})
    return Analysis(plan, {cell.key: records[key] for key, cell in cells.items() if key in records})
