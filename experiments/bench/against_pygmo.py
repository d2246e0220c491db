"""The headline: a ring swarm beside pygmo's C++ one on twelve constrained problems."""

import time

import numpy as np

from jaxswarm import minimize, problems
from jaxswarm.experiments.bench.harness import Options, Row, geometric_mean, on_every_core, require

PROBLEMS = [f"g{number:02}" for number in (*range(1, 12), 13)]
NOTES = """
Seconds for 30 runs of 50 particles through `minimize`, and the median error that they reach.
pygmo runs pso_gen on a ring of two neighbours, wrapped by `unconstrain` ("kuri"), in one process
for each core. The contenders take turns, and each time is the median of its repeats.
"""


def _timed(name: str, algorithm: str, max_evals: int, options: Options) -> tuple[float, np.ndarray]:
    problem, began = problems.get(name), time.perf_counter()
    result = minimize(
        problem, algorithm, options.runs, max_evals, precision=options.precision, progress=False
    )
    return time.perf_counter() - began, np.where(result.feasible, result.fun, np.inf)


def _row(name: str, options: Options) -> Row:
    compile_seconds, _ = _timed(name, "pso-ring", 50, options)
    _timed(name, "psoepcm-ring", 50, options)
    plain, full, theirs = [], [], []
    for _ in range(options.repeats):
        peer = on_every_core("pso_gen", options.runs, problem=name, max_evals=options.max_evals)
        theirs.append(peer["seconds"])
        for _ in range(options.repeats):
            seconds, reached = _timed(name, "pso-ring", options.max_evals, options)
            plain.append(seconds)
            full.append(_timed(name, "psoepcm-ring", options.max_evals, options)[0])
    best_known = problems.get(name).best_known
    return {
        "problem": name,
        "compile": compile_seconds,
        "pso-ring": np.median(plain),
        "pygmo": np.median(theirs),
        "speed-up": np.median(theirs) / np.median(plain),
        "psoepcm-ring / pso-ring": np.median(full) / np.median(plain),
        "pso-ring error": np.median(reached) - best_known,
        "pygmo error": np.median(peer["fun"]) - best_known,
    }


def measure(options: Options) -> list[Row]:
    require("pygmo")
    rows = [_row(name, options) for name in (PROBLEMS[3:7] if options.quick else PROBLEMS)]
    means = {key: geometric_mean([row[key] for row in rows]) for key in list(rows[0])[1:6]}
    return [*rows, {"problem": "geometric mean", **means}]
