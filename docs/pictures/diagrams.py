"""The pictures that no example draws. Each function saves the one of its name."""

import json
import subprocess
import sys

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import jaxswarm as jsw
from jaxswarm import algorithms, parts, problems
from jaxswarm.experiments import plots
from jaxswarm.problems import truss
from jaxswarm.support import precision

BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#BBBBBB"
SEED = 2026


def _panels(columns: int, rows: int = 1, height: float = 3.2, **options: object) -> tuple:
    size = (7.4 if columns > 1 else 5.6, height)
    return plt.subplots(rows, columns, figsize=size, layout="constrained", **options)


def swarm() -> None:
    def landscape(x: jax.Array) -> dict[str, jax.Array]:
        ripples = jnp.cos(3 * x[0]) * jnp.cos(3 * x[1])
        petals = 1.6 + 0.6 * jnp.cos(5 * jnp.arctan2(x[0], x[1]))
        slope = 0.15 * ((x[0] - 2) ** 2 + (x[1] - 1.5) ** 2)
        return {"fun": slope + 0.5 * ripples, "ineq": jnp.hypot(*x) - petals}

    problem = jsw.Problem(landscape, [-3, -2.5], [3, 2.5])
    steps = [50 * step for step in (*range(1, 16), *range(16, 80, 4))]
    result = jsw.minimize(
        problem, "psoepcm-ring", 1, steps[-1], SEED, history=steps, keep_positions=True
    )
    plots.animate(problem, result, interval=200).save("swarm.gif", writer="pillow", dpi=85)


def column() -> None:
    diameter, load = np.linspace(40, 200, 200), 200_000
    least_walls = {
        "yields": load / 250 / np.pi / diameter,
        "buckles": 2 * load * 3000**2 * 8 / (np.pi**3 * 210_000 * diameter**3),
        "wall too thin": diameter / 50,
    }
    figure, ax = _panels(1, height=3.6)
    least = np.max(list(least_walls.values()), axis=0)
    ax.fill_between(diameter, 0, least, color="0.9")
    for (label, wall), colour in zip(least_walls.items(), (GREEN, BLUE, RED), strict=True):
        ax.plot(diameter, wall, color=colour, label=f"below this: {label}")
    wall = np.linspace(1, 10, 100)
    mass = 7.85e-6 * 3000 * np.pi * np.outer(wall, diameter)
    lines = ax.contour(diameter, wall, mass, [30, 50, 75], colors="0.5", linewidths=0.7)
    ax.clabel(lines, fmt="%d kg")
    best = np.argmin(diameter * least)
    ax.plot(diameter[best], least[best], "*", color="gold", mec="black", ms=15, label="lightest")
    ax.set(xlabel="diameter, mm", ylabel="wall, mm", ylim=(1, 10))
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig("column.png")


def topologies() -> None:
    particles = 16
    angles = 2 * np.pi * np.arange(particles) / particles
    circle = np.array([np.sin(angles), np.cos(angles)]).T
    grid = np.array(np.divmod(np.arange(particles), 4)).T / 1.8
    everyone = np.tile(np.arange(particles)[:, None], particles)
    shown = {
        "gbest": (everyone, circle),
        "ring": (parts.Ring().neighbours(particles), circle),
        "von-neumann": (parts.VonNeumann().neighbours(particles), grid),
        "wheel": (parts.Wheel().neighbours(particles), np.vstack([[0, 0], circle[1:]])),
    }
    figure, axes = _panels(4, height=2.1)
    for ax, (name, (table, places)) in zip(axes, shown.items(), strict=True):
        for row in table:
            for own, other in enumerate(row):
                ax.plot(*places[[own, other]].T, color=GREY, linewidth=0.5, zorder=1)
        ax.scatter(*places.T, color=GREY, s=30)
        ax.scatter(*places[table[:, 5]].T, color=BLUE, s=40, label="its informants")
        ax.scatter(*places[5], color=RED, s=55, label="one particle")
        ax.set(title=name, aspect="equal")
        ax.axis("off")
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(handles[::-1], labels[::-1], loc="outside lower center", ncols=2, frameon=False)
    figure.savefig("topologies.png")


def _course(problem: jsw.Problem, budget: int) -> np.ndarray:
    """After each step of one run: the evaluations, those of descents, and the error if feasible."""
    algorithm, rows = algorithms.get("memetic"), [(0, 0, np.nan)]
    with precision.scope("float64"):
        state = algorithm.init(jax.random.key(SEED), problem, max_evals=budget)
        step = jax.jit(algorithm.step)
        while not algorithm.finished(state):
            state, _ = step(state, problem)
            error = state.best.fun - problem.best_known if state.best.violation == 0 else np.nan
            rows.append((state.evals, algorithm.stats(state)["sqp_evals"], error))
    return np.array(rows, float).T


def budget() -> None:
    evaluations, windows = 100_000, 24
    shown = {"smooth: g13": problems.get("g13"), "rugged: Rastrigin": problems.get("rastrigin")}
    figure, axes = _panels(2, 2, height=4, sharex=True, sharey="row")
    for (upper, lower), (title, problem) in zip(axes.T, shown.items(), strict=True):
        evals, descended, error = _course(problem, evaluations)
        upper.loglog(evals[1:], np.maximum(error[1:], 1e-10), color="black")
        edges = np.geomspace(40, evals[-1], windows + 1)
        share = 100 * np.diff(np.interp(edges, evals, descended)) / np.diff(edges)
        lower.stairs(np.full(windows, 100), edges, fill=True, color=BLUE, label="swarm")
        lower.stairs(share, edges, fill=True, color=ORANGE, label="descents")
        upper.set_title(title)
        lower.set(xlabel="evaluations", xlim=edges[[0, -1]], ylim=(0, 100))
    axes[0, 0].set_ylabel("error")
    axes[1, 0].set_ylabel("share, %")
    figure.legend(*lower.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.savefig("budget.png")


def peers() -> None:
    methods = {"the default": algorithms.get("memetic", derivatives="differences")}
    methods |= {name: name for name in ("l-srtde", "jso", "cma-es", "spso-2011")}
    shown = {"g07: smooth, 8 constraints": "g07", "CEC 2017's f05: rugged": "cec2017-f05"}
    figure, axes = _panels(2, height=3.5)
    for ax, (title, name) in zip(axes, shown.items(), strict=True):
        problem, marks = problems.get(name), np.geomspace(50, 300_000, 60).astype(int).tolist()
        results = {
            label: jsw.minimize(problem, method, 10, marks[-1], SEED, history=marks)
            for label, method in methods.items()
        }
        plots.convergence(results, best_known=problem.best_known, ax=ax)
        ax.set(title=title, xscale="log")
        legend = ax.get_legend()
        legend.remove()
    figure.legend(
        legend.legend_handles, methods, loc="outside lower center", ncols=5, frameon=False
    )
    figure.savefig("peers.png")


def fronts() -> None:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    figure, axes = _panels(2, height=3.5)
    for ax, name in zip(axes, ("mw3", "mw6"), strict=True):
        problem = problems.get(name)
        ours = jsw.pareto(problem, runs=1, max_evals=20_000, seed=SEED).front.fun
        theirs = minimize(get_problem(name), NSGA2(), ("n_eval", 20_000), seed=SEED).F
        ax.plot(*problems.front_of(problem).T, ".", color=GREY, ms=7, label="the true front")
        ax.plot(*theirs.T, "+", color=RED, ms=4, label="NSGA-II")
        ax.plot(*ours.T, ".", color=BLUE, ms=3, label="the default")
        ax.set(title=name, xlabel="first objective", ylabel="second objective")
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.savefig("fronts.png")


def calls() -> None:
    def depth(x: np.ndarray) -> float:
        wide, deep = np.exp(-np.sum((x + 2) ** 2)), np.exp(-np.sum((x - [2, -1]) ** 2) / 0.6)
        return round(-2 * wide - 3 * deep, 2)

    wells = jsw.Problem(depth, [-6, -6], [6, 6], traceable=False)
    jsw.minimize(wells, runs=1, max_evals=100, log="calls.csv")
    called = np.loadtxt("calls.csv", delimiter=",", skiprows=1, usecols=(3, 4))
    side = np.linspace(-6, 6, 120)
    figure, ax = _panels(1, height=4)
    depths = [[depth(np.array([x, y])) for x in side] for y in side]
    ax.contour(side, side, depths, [-2.5, -1.5, -0.5, -0.005], colors="0.5", linewidths=0.7)
    dots = ax.scatter(*called.T, c=np.arange(len(called)) // 10 * 10, s=22, cmap="viridis_r")
    figure.colorbar(dots, label="call", boundaries=np.arange(0, 101, 10))
    ax.set(aspect="equal", xlabel="x[0]", ylabel="x[1]")
    figure.savefig("calls.png")


def noise() -> None:
    means, runs = np.array([10, 20]), 20

    def cost(stock: jax.Array, key: jax.Array) -> jax.Array:
        demand = jax.random.exponential(key, (2,)) * means
        return jnp.sum(jnp.maximum(stock - demand, 0) + 3 * jnp.maximum(demand - stock, 0))

    def single(stock: np.ndarray) -> np.ndarray:
        demand = random.exponential(means, stock.shape)
        return np.sum(np.maximum(stock - demand, 0) + 3 * np.maximum(demand - stock, 0), axis=1)

    random, box = np.random.default_rng(SEED), ([0, 0], [100, 100])
    naive = jsw.Problem(single, *box, traceable=False, vectorized=True)
    results = {
        "a swarm that trusts single values": jsw.minimize(naive, "pso-ring", runs, 20_000),
        "stochastic=True": jsw.minimize(
            jsw.Problem(cost, *box, stochastic=True), None, runs, 20_000
        ),
    }
    figure, ax = _panels(1, height=3.6)
    for (label, result), colour in zip(results.items(), (RED, BLUE), strict=True):
        expected = np.sum(result.x - means + 4 * means * np.exp(-result.x / means), axis=1)
        ax.plot(expected, result.fun, "o", color=colour, mfc="none", label=label)
    ax.axline((42, 42), slope=1, color=GREY, label="reported = true", zorder=0)
    ax.set(xlabel="true expected cost of each run's answer", ylabel="the cost that it reports")
    ax.legend(frameon=False, loc="center right")
    figure.savefig("noise.png")


_TIMED = """
import json, sys, time
clock = time.perf_counter
marks, compiling = [clock()], []
import jax, jaxswarm as jsw
from jaxswarm import problems
jsw.enable_cache("cache")
jax.monitoring.register_event_duration_secs_listener(
    lambda name, seconds, **_: "backend_compile" in name and compiling.append(seconds)
)
for _ in range(2):
    marks.append(clock())
    jsw.minimize(problems.get("g07"), sys.argv[1], progress=False)
imports, first, run = marks[1] - marks[0], marks[2] - marks[1], clock() - marks[2]
print(json.dumps([imports, first - run - sum(compiling), sum(compiling), run]))
"""


def time() -> None:
    seconds = {
        f"{name}{again}": json.loads(subprocess.check_output([sys.executable, "-c", _TIMED, name]))
        for name in ("psoepcm-ring", "memetic")
        for again in ("", ", cached")
    }
    table = np.array(list(seconds.values()))
    figure, ax = _panels(1, height=2.6)
    stages = {"imports": GREY, "tracing": GREEN, "compiling": ORANGE, "running": BLUE}
    for (label, colour), own, end in zip(stages.items(), table.T, table.cumsum(1).T, strict=True):
        ax.barh(list(seconds), own, left=end - own, color=colour, label=label)
    ax.set_xlabel("seconds")
    ax.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig("time.png")


def truss10() -> None:
    problem = problems.get("truss10")
    truss.draw(problem, jsw.minimize(problem, max_evals=20_000).best.x).savefig("truss10.png")


ALL = (swarm, column, topologies, budget, peers, fronts, calls, noise, time, truss10)
