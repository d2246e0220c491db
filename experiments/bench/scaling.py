"""How time and memory grow with the runs, the particles, the variables and the budget."""

from jaxswarm.experiments.bench.harness import Options, Row, in_processes

NOTES = """
psoepcm-ring on the sphere, for a fixed number of steps unless the steps are what grows, each in a
fresh process. Seconds leave out compilation; memory is the process's peak, JAX's own included.
"""


def _measure(options: Options, runs: int, particles: int, variables: int, steps: int) -> Row:
    request = {
        "problem": "sphere",
        "problem_settings": {"dim": variables},
        "algorithm": "psoepcm-ring",
        "settings": {"particles": particles},
        "seeds": list(range(runs)),
        "max_evals": particles * steps,
        "precision": options.precision,
        "repeats": options.repeats,
    }
    return in_processes("jaxswarm", [request])[0]


def measure(options: Options) -> list[Row]:
    base = {"runs": 30, "particles": 50, "variables": 30, "steps": options.max_evals // 100}
    first = _measure(options, **base)
    rows = []
    for name in (None, *base):
        sizes = base if name is None else base | {name: 10 * base[name]}
        answer = first if name is None else _measure(options, **sizes)
        ratios = {
            "time ratio": answer["seconds"] / first["seconds"],
            "memory ratio": answer["megabytes"] / first["megabytes"],
        }
        rows.append(
            {**sizes, "seconds": answer["seconds"], "peak MB": answer["megabytes"], **ratios}
        )
    return rows
