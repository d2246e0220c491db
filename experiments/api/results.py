"""The outcome of a study, as its user sees it."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxswarm.experiments import reporting
from jaxswarm.experiments.execution.folder import Folder
from jaxswarm.experiments.execution.record import Record
from jaxswarm.experiments.reporting import iohanalyzer, journal, terminal, text
from jaxswarm.experiments.statistics import contests
from jaxswarm.experiments.statistics.analysis import Analysis
from jaxswarm.experiments.statistics.rank_tests import Ranking
from jaxswarm.experiments.study import competition
from jaxswarm.experiments.study.plan import Cell, Experiment, Key, Plan
from jaxswarm.support import checks
from jaxswarm.support.storage import write_atomic


class Results:
    """What `Study.run` returns. `results["g06", "pso-ring"]` gives that cell's runs."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    def __getitem__(self, names: tuple[str, ...]) -> Record:
        """By problem and algorithm, with the experiment before them where that is ambiguous."""
        if not isinstance(names, tuple) or len(names) not in (2, 3):
            raise TypeError("index by problem and algorithm, as in results['g06', 'pso-ring']")
        keys = list(self._analysis.records)
        for index, name in enumerate(names, start=3 - len(names)):
            what = ("experiment", "problem", "algorithm")[index]
            name = checks.lookup(name, dict.fromkeys(key[index] for key in keys), what)
            keys = [key for key in keys if key[index] == name]
        if len(keys) > 1:
            raise ValueError(f"several experiments have this cell; use one such as {keys[0]}")
        record, cell = self._analysis.stored[keys[0]], self._cell(keys[0])
        known = {"sign": cell.sign, "best_known": cell.best_known}  # for `plots`
        return dataclasses.replace(record, about=record.about | known)

    def _cell(self, key: Key) -> Cell:
        return next(cell for cell in self._analysis.plan.cells if cell.key == key)

    def _experiment(self, name: str | None) -> Experiment:
        plan = self._analysis.plan
        names = [part.name for part in plan.experiments]
        return plan.experiment(checks.lookup(name or names[0], names, "experiment"))

    @property
    def summary(self) -> list[dict[str, Any]]:
        """The rows of summary.csv. A statistic that a cell does not have is left out."""
        return self._analysis.summary()

    @property
    def causes(self) -> list[dict[str, Any]]:
        """The rows of causes.csv, one for each cell that was rerun under a cause."""
        return self._analysis.reruns()

    def ranking(self, experiment: str | None = None) -> Ranking:
        """Friedman's mean ranks and Holm-corrected pairwise tests; by default of the first one."""
        found = self._analysis.ranking(self._experiment(experiment).name)
        if found is None:
            raise ValueError("no problem has been finished by every algorithm")
        return found

    def table(
        self,
        experiment: str | None = None,
        *,
        form: str = "markdown",
        digits: int | None = None,
        baseline: str | None = None,
    ) -> str:
        """A journal's table of an experiment, by default the first, as "markdown" or "latex".

        Its cells are mean (std) to so many `digits`, with the best in bold, and +, = or - by the
        rank-sum test against `baseline`. Their totals and Friedman's ranks close it.
        """
        digits = digits if digits is None else checks.whole_number("digits", digits, 1, 17)
        is_latex = checks.lookup(form, ("markdown", "latex"), "form") == "latex"
        part = self._experiment(experiment)
        if baseline is not None:
            labels = {key[2]: None for key in self._analysis.records if key[0] == part.name}
            part = part.model_copy(update={"baseline": checks.lookup(baseline, labels, "baseline")})
        found = journal.table(self._analysis, part, digits)
        if found is None:
            raise ValueError("no cell of this experiment is finished")
        return text.latex_floats([found]) if is_latex else text.markdown_table(found)

    def standings(self, experiment: str | None = None) -> dict[str, float]:
        """The competition's score of each algorithm and entrant, the best first: by default over
        all sizes. CEC 2020's are in the report."""
        plan, found = self._analysis.plan, None
        parts = [self._experiment(experiment)] if experiment else plan.experiments
        if plan.competition not in (None, competition.RELATIVE):
            found = contests.rank(self._analysis, [part.name for part in parts])
        if found is None:
            raise ValueError("standings need a study with the competition of CEC 2017 or 2022")
        return {name: round(score, 2) for name, score in [*found.figures.values()][-1].items()}

    def to_iohanalyzer(self, path: str | os.PathLike[str]) -> None:
        """Write the runs as a zip file that IOHanalyzer reads. A result folder has one too."""
        if (exported := iohanalyzer.archive(self._analysis)) is None:
            raise ValueError("no run has a feasible value of one objective")
        write_atomic(Path(path), exported)

    def __rich_console__(self, console: Any, options: Any) -> Iterator[Any]:
        yield terminal.summary(self._analysis, options.max_width)

    def __repr__(self) -> str:
        return terminal.as_text(terminal.summary(self._analysis))


def report(folder: str | os.PathLike[str]) -> Results:
    """Write a result folder's tables and report again, from the cells finished so far.

    Nothing is optimised and no Python file of the study is run. A read-only folder is only read.

    Example:
        >>> _ = Study(["g08"], ["pso-ring", "pso-gbest"], runs=5, max_evals=2000).run("g08-results")
        >>> print(report("g08-results")["g08", "pso-ring"].evals)
        [2000 2000 2000 2000 2000]
    """
    store = Folder(Path(folder))
    store.read_plan()  # before the lock, whose file must not be left in a stranger's folder
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(store.locked())
            target: Path | None = store.path
        except OSError:  # it can be read and not written
            target = None
        plan = store.read_plan()
        records = store.load_all(plan)
        if not records:
            raise ValueError(f"{folder} has no finished cell yet; run its study again")
        return conclude(plan, records, target if os.access(folder, os.W_OK) else None)


def conclude(plan: Plan, records: dict[Key, Record], folder: Path | None) -> Results:
    """Analyse finished cells, and write their report if there is a folder for it."""
    analysis = Analysis(plan, records)
    if folder is not None:
        reporting.write(analysis, folder)
    return Results(analysis)
