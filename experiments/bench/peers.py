"""Other swarm libraries, and the same step in C, on two functions of 30 variables."""

import shutil
from typing import Any

import numpy as np

from jaxswarm.experiments.bench.harness import (
    Options,
    Row,
    Unavailable,
    in_processes,
    on_every_core,
    require,
)
from jaxswarm.run.devices import machine

NOTES = """
All have 50 particles, the same coefficients and the same budget for each run. Memory is the peak
of all of a contender's processes. Where the work differs:
- evosax draws two random numbers for each particle, not each coordinate, and applies no bounds.
  It gets the faster of one process with all runs and one process for each core.
- evosax, pyswarms and pymoo follow the global best; pygmo and the C loop use the ring.
- pygmo's sphere is the shifted one of CEC 2013, which limits how small its error can be.
- pyswarms and pymoo, being slow, make one run on each core.
- The C loop has no constraint handling, no NaN handling and uses -ffast-math.
"""


def _alone(contender: str, options: Options, **request: Any) -> Row:
    seeds = list(range(options.runs))
    return in_processes(contender, [request | {"seeds": seeds, "precision": options.precision}])[0]


def _contend(name: str, options: Options, **request: Any) -> Row:
    runs = options.runs
    if name.startswith("pso-"):
        return _alone("jaxswarm", options, algorithm=name, **request)
    if name == "C loop":
        compiler = shutil.which("cc")
        if compiler is None:
            raise Unavailable("no C compiler")
        return on_every_core("c_loop", runs, compiler=compiler, **request)
    require(name)
    if name == "evosax":
        answers = [_alone(name, options, **request)]
        if machine.devices()[0].platform == "cpu":
            answers.append(on_every_core(name, runs, precision=options.precision, **request))
        return min(answers, key=lambda answer: answer["seconds"])
    if name == "pygmo":
        return on_every_core("pso_gen", runs, **request)
    return on_every_core(name, min(runs, machine.cores()), **request | {"repeats": 1})


def measure(options: Options) -> list[Row]:
    rows = []
    for problem in ("sphere", "rastrigin"):
        request = {"problem": problem, "max_evals": options.max_evals, "repeats": options.repeats}
        ours = np.nan
        for name in ("pso-ring", "pso-gbest", "C loop", "evosax", "pygmo", "pyswarms", "pymoo"):
            row: Row = {"problem": problem, "contender": name}
            try:
                answer = _contend(name, options, **request)
            except Unavailable as reason:
                rows.append(row | {"skipped": str(reason)})
                continue
            rate = len(answer["fun"]) * options.max_evals / answer["seconds"]
            ours = rate if name == "pso-ring" else ours
            row["million evals/s"], row["pso-ring's speed-up"] = rate / 1e6, ours / rate
            row["compile s"], row["peak MB"] = answer["compile"], answer["megabytes"]
            rows.append(row | {"median value": np.median(answer["fun"])})
    return rows
