"""A report's figures, as SVG, PDF and PNG.

Layouts are fixed and logarithms are drawn on linear axes: Matplotlib's layout engines and minor
ticks would take most of a report's time.
"""

import io
import math
import warnings
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from jaxswarm.experiments.execution import truss_design
from jaxswarm.experiments.execution.folder import file_stem
from jaxswarm.experiments.reporting import curves, overviews
from jaxswarm.experiments.reporting.pivot import titled
from jaxswarm.experiments.statistics.analysis import Analysis
from jaxswarm.experiments.study.plan import Cell, Experiment, FigureView
from jaxswarm.experiments.study.published import rate

_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "jaxswarm",
    "pdf.fonttype": 42,  # journals refuse fonts of Type 3
    "text.usetex": False,
    "text.parse_math": True,
    "font.size": 9,
    "font.family": "sans-serif",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titley": 1.0,
}
_NOTES = {
    "convergence": (
        "The median and quartiles over the runs, from the time when half of them are feasible. "
        "The error is the distance from the best known value, and is drawn no lower than rounding."
    ),
    "mean-error": "The mean distance from the best known value, over all runs, feasible or not.",
    "solved": "The share of all runs, over all problems, that have reached their target.",
    "ecdf": (
        "The share of 51 errors from 100 down to 1e-8 that a run has reached, over all runs and "
        "problems. Without a best known value, the best that any run found stands in."
    ),
    "critical-difference": (
        "Friedman's mean ranks, of which 1 is the best. A bar joins algorithms that Nemenyi's test "
        "at 5% does not tell apart."
    ),
}
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_WIDTH = 12.0  # inches
_FORMATS: dict[str, Any] = {
    "svg": {"metadata": {"Date": None}},
    "pdf": {"metadata": {"CreationDate": None}},
    "png": {"dpi": 150, "pil_kwargs": {"compress_level": 3}},
}
_MOST_COMPARED = 20  # algorithms, above which a picture of them all cannot be read


class Drawn(NamedTuple):
    title: str
    note: str
    stem: str
    files: dict[str, bytes]  # by suffix


def all_figures(analysis: Analysis) -> list[Drawn]:
    views = analysis.plan.figures or [
        view for experiment in analysis.plan.experiments for view in _usual(analysis, experiment)
    ]
    found = []
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # The text stays text, and the reader's browser has the glyphs that Matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        for view in views:
            cells = [cell for cell in analysis.cells if view.covers(cell.key)]
            is_of_ranks = view.kind == "critical-difference"
            cells = [cell for cell in cells if cell.objectives == 1 or is_of_ranks]
            cells = [cell for cell in cells if view.kind != "solved" or cell.target is not None]
            if cells and (figure := _KINDS.get(view.kind, _panels)(analysis, cells, view)):
                found.append(_save(view.title, f"{_NOTES[view.kind]} {view.note}".strip(), figure))
        found += _fronts(analysis) + _designs(analysis)
    return found


def _usual(analysis: Analysis, experiment: Experiment) -> list[FigureView]:
    count = len({cell.algorithm for cell in analysis.cells if cell.experiment == experiment.name})
    titles: dict[Any, str] = {"convergence": "Convergence"}
    if 1 < count <= _MOST_COMPARED:
        titles |= {"ecdf": "Targets hit", "critical-difference": "Critical difference"}
    return [
        FigureView(
            title=titled(analysis, title, experiment), experiments=[experiment.name], kind=kind
        )
        for kind, title in titles.items()
    ]


def _save(title: str, note: str, figure: Figure) -> Drawn:
    files = {suffix: io.BytesIO() for suffix in _FORMATS}
    for suffix, out in files.items():
        figure.savefig(out, format=suffix, **_FORMATS[suffix])
    return Drawn(title, note, file_stem(title), {key: out.getvalue() for key, out in files.items()})


def _canvas(panels: int, labels: list[str], shape: float = 0.75) -> tuple[Figure, list[Any]]:
    """A figure with a legend for `labels` above a grid of axes."""
    columns = panels if panels <= 3 else 2 if panels == 4 else 3 if panels in (5, 6, 9) else 4
    rows, width = math.ceil(panels / columns), min(_WIDTH, 6.0 * columns) if panels > 1 else 8.0
    across = max(1, min(len(labels), int(width / (0.9 + 0.075 * max(map(len, labels))))))
    across = math.ceil(len(labels) / math.ceil(len(labels) / across))  # rows of equal length
    legend, cell = (
        0.2 + 0.2 * math.ceil(len(labels) / across),
        min(3.8, shape * width / columns + 0.3),
    )
    height = legend + rows * cell
    figure = Figure(figsize=(width, height))
    looks: Any = (curves.style(index) | {"markevery": None} for index in range(len(labels)))
    handles = [Line2D([], [], **look) for look in looks]
    texts = [f"\u200a{curves.literal(label)}" for label in labels]  # a leading _ would hide it
    figure.legend(handles, texts, loc="upper center", ncols=across, frameon=False, handlelength=3.5)
    axes = []
    for index in range(panels):
        row, column = divmod(index, columns)
        left, bottom = column * width / columns + 0.8, (rows - 1 - row) * cell + 0.5
        size = (width / columns - 1.0) / width, (cell - 0.85) / height
        axes.append(figure.add_axes((left / width, bottom / height, *size)))
    return figure, axes


def _power(value: float, _: Any = None) -> str:
    return "10" + f"{value:z.0f}".translate(_SUPERSCRIPT)


def _count(value: float, _: Any = None) -> str:
    size, unit = (1e6, "M") if value >= 1e6 else (1e3, "k") if value >= 1e3 else (1, "")
    return f"{value / size:g}{unit}"


def _panels(analysis: Analysis, cells: list[Cell], view: FigureView) -> Figure:
    problems = list(dict.fromkeys(cell.problem for cell in cells))
    algorithms = list(dict.fromkeys(cell.algorithm for cell in cells))
    figure, axes = _canvas(len(problems), algorithms)
    for problem, ax in zip(problems, axes, strict=True):
        own = [cell for cell in cells if cell.problem == problem]
        is_error, shown, spent = own[0].best_known is not None, [], 1
        for cell in own:
            record = analysis.records[cell.key]
            band = curves.of_cell(cell, record, view.kind)
            if is_error:
                band = curves.Band(band.evals, *np.log10(band[1:]))
            curves.draw(ax, band, curves.style(algorithms.index(cell.algorithm)))
            shown += band.middle[np.isfinite(band.middle)].tolist()
            spent = max(
                spent, int(band.evals[band.evals >= record.evals.max()].min(initial=cell.max_evals))
            )
        ax.set(title=curves.literal(problem), xlabel="evaluations", xlim=(0, spent))
        ax.set_ylabel("error" if is_error else "objective")
        ax.xaxis.set(major_locator=MaxNLocator(4), major_formatter=FuncFormatter(_count))
        if not shown:
            ax.set_yticks([])
            ax.text(0.5, 0.5, "most runs are infeasible", ha="center", transform=ax.transAxes)
        elif is_error:
            _label_logarithms(ax, min(shown), max(shown))
    return figure


def _label_logarithms(ax: Any, low: float, high: float) -> None:
    """Fit the y-axis, on which logarithms are drawn, to this range and label it with the values."""
    margin = 0.05 * (high - low) + 0.1
    ax.set_ylim(low - margin, high + margin)
    if high - low > 2:
        locator = MaxNLocator(4, integer=True)
        ax.yaxis.set(major_locator=locator, major_formatter=FuncFormatter(_power))
        return
    powers = range(math.floor(low - margin), math.ceil(high + margin))
    values = [step * 10.0**power for power in powers for step in (1, 2, 5)]
    values = [value for value in values if low - margin <= math.log10(value) <= high + margin]
    if len(values) < 2:
        values = [float(f"{10**end:.2g}") for end in (low - margin / 2, high + margin / 2)]
    ax.set_yticks(np.log10(values), [f"{value:g}" for value in values])


def _solved(analysis: Analysis, cells: list[Cell], view: FigureView) -> Figure:
    algorithms = list(dict.fromkeys(cell.algorithm for cell in cells))
    # A published algorithm has only its rate and its mean time to go by.
    planned = {cell.key for cell in analysis.plan.cells}
    places = {cell.key[:2] for cell in cells}
    published: dict[str, list[tuple[float, float]]] = {}
    for key, printed in analysis.published.items():
        if key not in planned and key[:2] in places and "success_performance" in printed:
            share = rate(printed.get("success_rate", "1"))
            step = float(printed["success_performance"]), share / len(places)
            published.setdefault(f"{key[2]} (published)", []).append(step)
    figure, (ax,) = _canvas(1, [*algorithms, *published])
    steps = []
    for algorithm in algorithms:
        times = np.concatenate(
            [analysis.records[c.key].evals_to_target for c in cells if c.algorithm == algorithm]
        )
        steps.append([(time, 1 / times.size) for time in times[np.isfinite(times)]])
    steps += published.values()
    budget = max(cell.max_evals for cell in cells)
    start = min([time for curve in steps for time, _ in curve] + [budget]) / 2
    for index, curve in enumerate(steps):
        ordered = [
            (start, 0.0),
            *sorted(step for step in curve if step[0] <= budget),
            (budget, 0.0),
        ]
        times, shares = np.array(ordered).T
        ax.step(np.log10(times), 100 * shares.cumsum(), where="post", **curves.style(index))
    ax.set(xlabel="evaluations", ylabel="runs solved (%)", ylim=(0, 102))
    ax.xaxis.set(major_locator=MaxNLocator(integer=True), major_formatter=FuncFormatter(_power))
    ax.grid(alpha=0.25)
    return figure


def _ecdf(analysis: Analysis, cells: list[Cell], view: FigureView) -> Figure:
    figure, (ax,) = _canvas(1, list(dict.fromkeys(cell.algorithm for cell in cells)))
    overviews.draw_ecdf(ax, analysis, cells)
    return figure


def _critical_difference(analysis: Analysis, cells: list[Cell], view: FigureView) -> Figure | None:
    cells = [cell for cell in cells if cell.experiment == cells[0].experiment]
    ranking = analysis.ranking(cells[0].experiment, view)
    if ranking is None or not ranking.pairs:
        return None
    figure = Figure(figsize=(7, 1.2 + 0.16 * len(ranking.mean_ranks)))
    blocks = overviews.blocks_of(analysis, cells, ranking)
    overviews.draw_critical_difference(figure.add_axes((0, 0, 1, 1)), ranking, blocks)
    return figure


_KINDS: dict[str, Any] = {
    "solved": _solved,
    "ecdf": _ecdf,
    "critical-difference": _critical_difference,
}


def _fronts(analysis: Analysis) -> list[Drawn]:
    found = []
    for experiment in analysis.plan.experiments:
        cells = [c for c in analysis.cells if c.experiment == experiment.name and c.objectives > 1]
        if not cells:
            continue
        problems = list(dict.fromkeys(cell.problem for cell in cells))
        algorithms = list(dict.fromkeys(cell.algorithm for cell in cells))
        figure, axes = _canvas(len(problems), algorithms)
        for cell in cells:
            ax, record = axes[problems.index(cell.problem)], analysis.records[cell.key]
            if not ax.lines:
                ax.plot(*record.fronts["true"].T[:2], ".", color="0.8", ms=2, rasterized=True)
                ax.set(title=curves.literal(cell.problem), xlabel="fun[0]", ylabel="fun[1]")
            fun = record.fronts["fun"][np.argsort(record.fun)[cell.runs // 2]]
            ax.plot(*fun.T[:2], **curves.dots(algorithms.index(cell.algorithm)))
        note = "The run of median hypervolume, in the first two objectives. A true front is grey."
        found.append(_save(titled(analysis, "Fronts", experiment), note, figure))
    return found


def _designs(analysis: Analysis) -> list[Drawn]:
    """The best design of each truss, over all algorithms."""
    best: dict[str, tuple[tuple[float, float], Cell]] = {}
    for cell in analysis.cells:
        record = analysis.records[cell.key]
        run = record.best_run(cell.sign)
        standing = record.violation[run], record.fun[run]
        if record.truss and (cell.problem not in best or standing < best[cell.problem][0]):
            best[cell.problem] = standing, cell
    found = []
    for problem, ((violation, weight), cell) in best.items():
        figure = truss_design.draw(analysis.records[cell.key].truss)
        note = (
            f"Weight {weight:.7g}{', infeasible' if violation > 0 else ''}, by {cell.algorithm}. "
            "A member's width shows its area, and its colour its largest stress in any load case."
        )
        found.append(_save(f"Best design: {problem}", note, figure))
    return found
