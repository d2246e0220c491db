"""The table that journals print: mean (std), the best in bold, and +, = or - with their totals."""

from typing import Any

from jaxswarm.experiments.execution.record import Record
from jaxswarm.experiments.reporting.pivot import Entry, Table, on_errors, titled
from jaxswarm.experiments.statistics import rank_tests
from jaxswarm.experiments.statistics.analysis import Analysis
from jaxswarm.experiments.study.plan import Cell, Experiment


def table(analysis: Analysis, experiment: Experiment, digits: int | None = None) -> Table | None:
    cells = [cell for cell in analysis.cells if cell.experiment == experiment.name]
    if not cells:
        return None
    algorithms = list(dict.fromkeys(cell.algorithm for cell in cells))
    baseline = experiment.baseline if experiment.baseline in algorithms else algorithms[0]
    form = f"z.{(digits or analysis.plan.digits) - 1}e"
    rows, signs = [], dict.fromkeys(algorithms, "")
    for problem, sign in {cell.problem: cell.sign for cell in cells}.items():
        scores = analysis.scores[experiment.name, problem]
        figures = {name: analysis.statistics[experiment.name, problem, name] for name in scores}
        standings = {name: _standing(found, sign, form) for name, found in figures.items()}
        entries = dict.fromkeys(algorithms, Entry())
        for name, found in figures.items():
            key = experiment.name, problem, name
            text = _mean_and_spread(found, analysis.records[key], form)
            if name != baseline and baseline in scores:
                signs[name] += (
                    symbol := rank_tests.rank_sum_symbol(scores[name], scores[baseline])
                )
                text += f" {symbol}"
            is_best = "mean" in found and standings[name] == min(standings.values())
            entries[name] = Entry(text, cell=key, is_best=is_best and len(figures) > 1)
        rows.append(((problem,), list(entries.values())))

    closing, notes = [], [_protocol(cells, experiment), on_errors(experiment)]
    if len(algorithms) > 1:
        counts = ("/".join(str(own.count(s)) for s in "+=-") * bool(own) for own in signs.values())
        closing.append((("+/=/-",), list(map(Entry, counts))))
        notes.append(
            f"The best is bold, with any that prints alike. "
            f"By the rank-sum test at 5%, + is better than {baseline}, - is "
            "worse, and = is neither."
        )
        if ranking := analysis.ranking(experiment.name):
            ranks, least = ranking.mean_ranks, min(ranking.mean_ranks.values())
            line = [Entry(f"{ranks[n]:.2f}", is_best=ranks[n] == least) for n in algorithms]
            closing.append((("Friedman rank",), line))
    if any(analysis.statistics[cell.key]["feasible_rate"] < 1 for cell in cells):
        notes.append("Only feasible runs count in a mean; a share of them is in square brackets.")
    title, note = titled(analysis, "Comparison", experiment), " ".join(filter(None, notes))
    return Table(title, note, ["problem", *algorithms], rows + closing, len(closing), is_wide=True)


def _protocol(cells: list[Cell], experiment: Experiment) -> str:
    least, most = (extreme(cell.max_evals for cell in cells) for extreme in (min, max))
    budget = f"{least:,}" if least == most else f"{least:,} to {most:,}"
    size = f", with {experiment.dim} variables" if experiment.dim else ""
    return f"Mean (standard deviation) of {cells[0].runs} runs of {budget} evaluations{size}."


def _standing(figures: dict[str, Any], sign: float, form: str) -> tuple[float, float]:
    """Means that print alike are equally good."""
    return -figures["feasible_rate"], sign * float(format(figures.get("mean", 0), form))


def _mean_and_spread(figures: dict[str, Any], record: Record, form: str) -> str:
    if "mean" not in figures:
        return f"infeasible by {record.violation.mean():{form}}"
    spread = f" ({figures['std']:{form}})" if "std" in figures else ""
    share = f" [{figures['feasible_rate']:.0%}]" * (figures["feasible_rate"] < 1)
    return f"{figures['mean']:{form}}{spread}{share}"
