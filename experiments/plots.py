"""Pictures of results: convergence, a swarm in motion, fronts, and comparisons in a study."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes

from jaxswarm.experiments.execution.record import Record
from jaxswarm.experiments.reporting import curves, front_picture, overviews
from jaxswarm.problem import Problem
from jaxswarm.results.fronts import Front, Fronts
from jaxswarm.results.result import Result
from jaxswarm.support import checks, precision

__all__ = ["animate", "convergence", "critical_difference", "ecdf", "front"]


def convergence(
    results: Result | Record | Mapping[str, Result | Record],
    *,
    best_known: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the median over runs of the best objective so far, in a band between the quartiles.

    Args:
        results: What `minimize(..., history=True)` returned, a study's cell such as
            `results["g08", "pso-ring"]`, or several of either by label.
        best_known: If given, plot the distance from this value, on a logarithmic axis. A study's
            cell knows its own.
        ax: Where to draw; by default, in a new figure.

    Example:
        >>> g08 = problems.get("g08")
        >>> result = jsw.minimize(g08, "pso-ring", 2, 500, history=5, keep_positions=True)
        >>> plots.convergence(result, best_known=g08.best_known).get_yscale()
        'log'
    """
    labelled = results if isinstance(results, Mapping) else {"": results}
    cells = [result for result in labelled.values() if isinstance(result, Record)]
    known = {cell.about.get("best_known") for cell in cells}
    if best_known is None and len(known) == 1:
        (best_known,) = known
    bands = [curves.quartiles(*_history(result), best_known) for result in labelled.values()]
    ax = ax or plt.subplots(layout="constrained")[1]
    lines = [curves.draw(ax, band, curves.style(index)) for index, band in enumerate(bands)]
    ax.set(xlabel="evaluations", ylabel="objective" if best_known is None else "error")
    if not any(np.isfinite(band.middle).any() for band in bands):
        ax.text(0.5, 0.5, "most runs are infeasible", ha="center", transform=ax.transAxes)
    elif best_known is not None:
        ax.set_yscale("log")
    if isinstance(results, Mapping):
        ax.legend(
            lines, [curves.literal(label) for label in labelled], frameon=False, handlelength=3.5
        )
    return ax


def _history(result: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    if isinstance(result, Record) and not result.fronts:
        sign = result.about.get("sign", 1.0)
        return result.history_evals, result.history_fun, result.history_violation, sign
    history = getattr(result, "history", None)
    if history is None:
        raise ValueError(
            "convergence needs the result of minimize(..., history=True), or a study's cell with "
            "one objective, such as results[problem, algorithm]"
        )
    return history.evals, history.fun, history.violation, result._sign


def ecdf(results: Any, experiment: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the share of targets that each algorithm of a study has hit, against evaluations.

    `results` is what `Study.run` returned. The targets are 51 errors from 100 down to 1e-8, for
    each run of each problem.

    Example:
        >>> results = Study(["g08"], ["pso-ring", "pso-gbest"], runs=5, max_evals=2000).run()
        >>> plots.ecdf(results).get_ylabel()
        'targets hit (%)'
    """
    cells = [cell for cell in _cells(results, experiment) if cell.objectives == 1]
    if not cells:
        raise ValueError("ecdf needs problems with one objective")
    ax = ax or plt.subplots(layout="constrained")[1]
    lines = overviews.draw_ecdf(ax, results._analysis, cells)
    ax.legend(lines.values(), map(curves.literal, lines), frameon=False, handlelength=3.5)
    return ax


def critical_difference(
    results: Any, experiment: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw a study's mean ranks, with a bar across those that Nemenyi's test does not tell apart.

    Example:
        >>> results = Study(["g08"], ["pso-ring", "pso-gbest"], runs=5, max_evals=2000).run()
        >>> plots.critical_difference(results).texts[-1].get_text()
        'critical difference 0.88 over 5 runs'
    """
    cells, ranking = _cells(results, experiment), results.ranking(experiment)
    if not ranking.pairs:
        raise ValueError("critical_difference needs at least two algorithms")
    ax = ax or plt.figure(figsize=(7, 1.3 + 0.18 * len(ranking.mean_ranks))).add_axes((0, 0, 1, 1))
    blocks = overviews.blocks_of(results._analysis, cells, ranking)
    overviews.draw_critical_difference(ax, ranking, blocks)
    return ax


def _cells(results: Any, experiment: str | None) -> list[Any]:
    if not hasattr(results, "_analysis"):
        raise TypeError(f"give what Study.run returned; got {type(results).__name__}")
    name = results._experiment(experiment).name
    return [cell for cell in results._analysis.cells if cell.experiment == name]


def front(
    results: Fronts | Front | Record | Mapping[str, Fronts | Front | Record],
    *,
    names: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a front: as points for two or three objectives, and in parallel coordinates for more.

    Args:
        results: What `pareto` returned, one of its fronts, a study's cell (of which the run of
            median hypervolume is shown), or several of those by label.
        names: One for each objective.
        ax: Where to draw; by default, in a new figure.

    Example:
        >>> wells = jsw.Problem(lambda x: [x[0] ** 2, (x[0] - 2) ** 2], [-5], [5], objectives=2)
        >>> result = jsw.pareto(wells, "smpso", runs=1, max_evals=2000, points=21)
        >>> plots.front(result, names=["cost", "risk"]).get_ylabel()
        'risk'
    """
    fronts, labels = front_picture.read(results, names)
    axes = ax or front_picture.new_axes(plt.figure(layout="constrained"), len(labels))
    front_picture.draw(axes, fronts, labels)
    return axes


def animate(
    problem: Problem, result: Result, *, run: int = 0, resolution: int = 200, interval: float = 120
) -> FuncAnimation:
    """Animate a two-variable swarm over its objective's contours, with the infeasible part greyed.

    Show it in a notebook with `HTML(animation.to_jshtml())`, or `animation.save("swarm.gif")`.

    Args:
        result: What `minimize(..., history=True, keep_positions=True)` returned.
        resolution: Points along each axis at which the problem is evaluated for the background.
        interval: Milliseconds between frames.

    Example:
        >>> g08 = problems.get("g08")
        >>> result = jsw.minimize(g08, "pso-ring", 2, 500, history=5, keep_positions=True)
        >>> plots.animate(g08, result, resolution=30).save("swarm.gif", writer="pillow")
        >>> Path("swarm.gif").exists()
        True
    """
    history = getattr(result, "history", None)
    if history is None or history.positions is None:
        raise ValueError(
            "animate needs the result of minimize(..., history=True, keep_positions=True)"
        )
    if problem.dim != 2 or np.any(problem.lower == problem.upper):
        raise ValueError(f"animate needs a problem of two free variables; got {problem!r}")
    if not np.isfinite(problem.upper - problem.lower).all():
        raise ValueError("animate draws the box, so it needs finite bounds")
    run = checks.whole_number("run", run, 0, len(history.positions) - 1)
    x, y, fun, ineq, eq = _landscape(
        problem, checks.whole_number("resolution", resolution, 2, 2000)
    )

    figure, ax = plt.subplots(figsize=(5.6, 4.6), layout="constrained")
    # Levels at quantiles show the shape of the objective whatever its range.
    finite = fun[np.isfinite(fun)]
    levels = np.unique(np.quantile(finite, np.linspace(0, 1, 17) ** 1.5)) if finite.size else finite
    if len(levels) > 1:
        colours = plt.get_cmap("YlGnBu")(np.linspace(0.02, 0.7, len(levels) - 1))[
            :: int(problem.sign)
        ]
        contours = ax.contourf(x, y, np.ma.masked_invalid(fun), levels, colors=colours)
        figure.colorbar(contours, label="objective", format="%.3g")
    worst = np.nan_to_num(ineq.max(axis=-1, initial=-np.inf), nan=1.0, posinf=1e300, neginf=-1.0)
    if worst.max() > 0:
        ax.contourf(x, y, worst, [0, worst.max()], colors=["0.4"], alpha=0.5)
        ax.fill([], [], color="0.4", alpha=0.5, label="infeasible")
    for values, dashes in [(worst, "-"), *((eq[..., j], "--") for j in range(eq.shape[-1]))]:
        if (values < 0).any() and (values > 0).any():
            ax.contour(x, y, values, [0], colors="black", linewidths=1, linestyles=dashes)
    if eq.size:
        ax.plot([], [], "k--", linewidth=1, label="equality")
    ax.plot(*problem.flatten(result.x)[run], "*", color="gold", mec="black", ms=14, label="result")
    (swarm,) = ax.plot([], [], "o", color="#D55E00", mec="white", ms=6, label="particles")
    ax.set(
        xlim=(x[0], x[-1]), ylim=(y[0], y[-1]), xlabel="first variable", ylabel="second variable"
    )
    ax.set(**{f"{axis}scale": "log" for axis in np.array(["x", "y"])[problem.logarithmic]})
    figure.legend(loc="outside lower center", ncols=4, frameon=False, columnspacing=1)

    def show(frame: int) -> list[Any]:
        swarm.set_data(*history.positions[run, frame].T)
        best = f"best {history.fun[run, frame]:.6g}"
        state = best if history.violation[run, frame] <= 0 else "nothing feasible yet"
        ax.set_title(f"{history.evals[frame]:,} evaluations: {state}")
        return [swarm]

    show(0)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # laid out once, so that the frames keep still
    plt.close(figure)  # or a notebook would show a still as well
    return FuncAnimation(figure, show, frames=len(history.evals), interval=interval)


def _landscape(problem: Problem, resolution: int) -> tuple[np.ndarray, ...]:
    """The axes of a grid over the box, and the objective and constraints on it."""
    x, y = (
        (np.geomspace if by_decades else np.linspace)(low, high, resolution)
        for low, high, by_decades in zip(
            problem.lower, problem.upper, problem.logarithmic, strict=True
        )
    )
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    with precision.scope("float64"):
        allowed = jax.vmap(problem.snap)(points)
    if problem.traceable:
        with precision.scope(problem._finest_precision()):
            values = jax.jit(jax.vmap(problem.evaluate))(np.array(allowed))
    else:
        values = tuple(zip(*map(problem.evaluate, np.asarray(allowed)), strict=True))
    shaped = (np.asarray(v).reshape(resolution, resolution, *np.shape(v[0])) for v in values)
    return x, y, *shaped
