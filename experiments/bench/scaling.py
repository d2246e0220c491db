"""How time and memory grow with the runs, the particles, the variables and the budget."""

from jaxswarm.experiments.bench.harness import Options, Row, in_processes

NOTES = """
psoepcm-ring on the sphere, with one size at a time ten times that of the base, each in a fresh
process. Seconds leave out compilation; memory is the process's peak, JAX's own included.
"""


def _measure(
    options: Options, runs: int, particles: int, variables: int, steps: int, repeats: int
) -> Row:
    request = {
        "problem": "sphere",
        "problem_settings": {"dim": variables},
        "algorithm": "psoepcm-ring",
        "settings": {"particles": particles},
        "seeds": list(range(runs)),
        "max_evals": particles * steps,
        "precision": options.precision,
        "repeats": repeats,
    }
    return in_processes("jaxswarm", [request])[0]


def measure(options: Options) -> list[Row]:
    base = {"runs": 30, "particles": 50, "variables": 30, "steps": options.max_evals // 200}
    rows = []
    for name in base:
        # A machine's speed drifts, so the base is measured next to each size, and for as long.
        small = _measure(options, **base, repeats=10 * options.repeats)
        sizes = base | {name: 10 * base[name]}
        large = _measure(options, **sizes, repeats=options.repeats)
        row = {**sizes, "seconds": large["seconds"], "peak MB": large["megabytes"]}
        row["time ratio"] = large["seconds"] / small["seconds"]
        rows.append(row | {"memory ratio": large["megabytes"] / small["megabytes"]})
    return rows
