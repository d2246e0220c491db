"""The whole of `jaxswarm replicate psoepc` beside as many evaluations in pygmo."""

from jaxswarm.experiments.bench.harness import Options, Row, in_processes, on_every_core, require

NOTES = """
8 methods x 13 problems x 30 runs. jaxswarm's time is that of a fresh process: imports,
compilation, statistics and report included. pygmo's is that of pso_gen's runs alone.
"""
_METHODS = 8


def measure(options: Options) -> list[Row]:
    require("pygmo")
    ours = in_processes("replicate", [{"max_evals": options.max_evals}])[0]
    theirs = [
        on_every_core(
            "pso_gen", _METHODS * options.runs, problem=f"g{n:02}", max_evals=options.max_evals
        )
        for n in range(1, 14)
    ]
    seconds = sum(answer["seconds"] for answer in theirs)
    return [
        {
            "contender": "jaxswarm",
            "seconds": ours["seconds"],
            "peak MB": ours["megabytes"],
            "speed-up": seconds / ours["seconds"],
        },
        {"contender": "pygmo", "seconds": seconds, "peak MB": max(a["megabytes"] for a in theirs)},
    ]
