"""Pictures of a whole experiment: the targets that are hit, and the algorithms' mean ranks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxswarm.experiments.reporting import curves
from jaxswarm.experiments.statistics import rank_tests
from jaxswarm.experiments.statistics.analysis import Analysis
from jaxswarm.experiments.study.plan import Cell

# COCO's targets: five errors in each power of ten.
_TARGETS = np.logspace(2, -8, 51)
_POINTS = 200
_VISIBLE = 0.02  # of the highest curve. The picture begins shortly before any reaches it


def ecdf(analysis: Analysis, cells: Sequence[Cell]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each algorithm, evaluations per variable and the share of targets hit by then, over all
    runs and problems. Without a best known value, the best that any run found stands in."""
    costs, least, scaled = {}, dict[Any, float](), {}
    for cell in cells:
        record, place = analysis.records[cell.key], cell.key[:2]
        is_feasible = (record.history_violation <= 0) & np.isfinite(record.history_fun)
        costs[cell.key] = np.where(is_feasible, cell.sign * record.history_fun, np.inf)
        found = costs[cell.key].min() if cell.best_known is None else cell.sign * cell.best_known
        least[place] = min(least.get(place, np.inf), found)
        scaled[cell.key] = record.history_evals / record.x.shape[1]
    marks = np.concatenate(list(scaled.values()))
    grid = np.geomspace(marks.min(), marks.max(), _POINTS)
    shares: dict[str, list[np.ndarray]] = {}
    for cell in cells:
        floor = analysis.plan.experiment(cell.experiment).error_floor or 0
        targets, own = least[cell.key[:2]] + np.maximum(_TARGETS, floor), costs[cell.key][..., None]
        hit = np.r_[0, ((own <= targets) & (own < np.inf)).mean(axis=(0, 2))]
        passed = np.searchsorted(scaled[cell.key], grid * (1 + 1e-12), side="right")
        shares.setdefault(cell.algorithm, []).append(hit[passed])
    return {name: (grid, np.mean(each, axis=0)) for name, each in shares.items()}


def draw_ecdf(ax: Any, analysis: Analysis, cells: Sequence[Cell]) -> dict[str, Any]:
    """Gives each algorithm's line."""
    found = ecdf(analysis, cells)
    leading = np.max([share for _, share in found.values()], axis=0)
    first = max(int(np.argmax(leading >= _VISIBLE * leading[-1])) - _POINTS // 20, 0)
    lines = {
        name: ax.plot(evals[first:], 100 * share[first:], linewidth=1.4, **curves.style(index))[0]
        for index, (name, (evals, share)) in enumerate(found.items())
    }
    ax.set(
        xscale="log", xlabel="evaluations per variable", ylabel="targets hit (%)", ylim=(0, None)
    )
    ax.grid(alpha=0.25)
    return lines


def draw_critical_difference(ax: Any, ranking: rank_tests.Ranking, blocks: int) -> None:
    """Demšar's diagram: a bar joins algorithms whose mean ranks do not differ significantly."""
    names, ranks = list(ranking.mean_ranks), np.array(list(ranking.mean_ranks.values()))
    count, left = len(names), (len(names) + 1) // 2
    critical = rank_tests.critical_difference(count, blocks)
    line: Any = {"color": "black", "linewidth": 0.8, "clip_on": False}
    ax.plot([1, count], [0, 0], **line)
    for tick in range(1, count + 1):
        ax.plot([tick, tick], [0, -0.2], **line)
        ax.text(tick, -0.3, str(tick), ha="center", va="bottom")
    ends = np.searchsorted(ranks, ranks + critical, side="right") - 1
    groups = [(i, end) for i, end in enumerate(ends) if end > i and (i == 0 or end > ends[i - 1])]
    margin = 0.012 * (count - 1)
    for level, (first, last) in enumerate(groups, start=1):
        span = ranks[first] - margin, ranks[last] + margin
        ax.plot(span, [0.35 * level] * 2, **line | {"linewidth": 3, "solid_capstyle": "butt"})
    top = 0.35 * len(groups) + 0.7
    for place, (name, rank) in enumerate(zip(names, ranks, strict=True)):
        is_left = place < left
        depth = top + 0.8 * (place if is_left else count - 1 - place)
        edge = 1 - 3 * margin if is_left else count + 3 * margin
        ax.plot([rank, rank, edge], [0, depth, depth], **line)
        label = f" {curves.literal(name)} ({rank:.2f}) "
        ax.text(edge, depth, label, ha="right" if is_left else "left", va="center")
    ax.plot([1, min(1 + critical, count)], [-1.3] * 2, marker="|", **line)
    ax.text(
        1, -1.55, f"critical difference {critical:.2f} over {blocks} {ranking.blocks}", va="bottom"
    )
    beside = (count - 1) * min(0.2 + 0.022 * max(map(len, names)), 1.5)
    ax.set(xlim=(1 - beside, count + beside), ylim=(top + 0.8 * left - 0.3, -2.3))
    ax.set_axis_off()


def blocks_of(analysis: Analysis, cells: Sequence[Cell], ranking: rank_tests.Ranking) -> int:
    """How many problems, or runs of problems, a ranking of these cells is over."""
    runs = {cell.key[:2]: cell.runs for cell in cells}
    done = [
        n for place, n in runs.items() if analysis.scores[place].keys() >= ranking.mean_ranks.keys()
    ]
    return len(done) if ranking.blocks == "problems" else sum(done)
