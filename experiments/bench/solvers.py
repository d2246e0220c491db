"""Time to a solution: the default solver beside SciPy's and pygmo's for constrained problems."""

import numpy as np

from jaxswarm import problems
from jaxswarm.algorithms import DEFAULT
from jaxswarm.experiments.bench.harness import Options, Row, in_processes, on_every_core, require

PROBLEMS = ("g01", "g05", "g06", "g07", "g09", "g10")
NOTES = """
25 runs each on every core. A run ends at its budget, or on success: a feasible point within 1e-4
of the best known value. jaxswarm's time includes its compilation, in a fresh process. SciPy's
differential_evolution keeps its defaults, so it may stop early by its own test and then polishes.
pygmo's cstrs_self_adaptive drives its `de` with 50 individuals. Both call pygmo's C++ problems.
The last row is one call with no target on a fresh process, beside the mean of three SciPy solves.
"""
_RUNS, _SUCCESS = 25, 1e-4


def _ours(name: str, runs: int, options: Options, target: float | None) -> Row:
    request = {"problem": name, "seeds": list(range(runs)), "max_evals": options.max_evals}
    request |= {"algorithm": DEFAULT, "precision": options.precision, "target": target}
    return in_processes("jaxswarm", [request | {"cold": True}])[0]


def _row(name: str, runs: int, options: Options) -> Row:
    target = (problems.get(name).best_known or 0.0) + _SUCCESS
    request = {"problem": name, "max_evals": options.max_evals, "target": target}
    answers = {
        "jaxswarm": _ours(name, runs, options, target),
        "SciPy": on_every_core("differential_evolution", runs, **request),
        "pygmo": on_every_core("self_adaptive", runs, **request),
    }
    solved = {f"{k} solved": int(np.sum(np.array(a["fun"]) <= target)) for k, a in answers.items()}
    return {"problem": name, **solved, **{f"{k} s": a["seconds"] for k, a in answers.items()}}


def measure(options: Options) -> list[Row]:
    require("pygmo")
    names, runs = (("g07",), 4) if options.quick else (PROBLEMS, _RUNS)
    rows = [_row(name, runs, options) for name in names]
    total = {key: sum(row[key] for row in rows) for key in list(rows[0])[1:]}
    request = {"problem": "g07", "max_evals": options.max_evals, "target": -np.inf}
    three = in_processes("differential_evolution", [request | {"seeds": [0, 1, 2]}])[0]
    first = {
        "jaxswarm s": _ours("g07", 1, options, None)["seconds"],
        "SciPy s": three["seconds"] / 3,
    }
    return [
        *rows,
        {"problem": f"all {runs * len(rows)} runs", **total},
        {"problem": "g07, once", **first},
    ]
