"""The batch size from which the accelerator at hand beats the CPU."""

import time
from typing import Any

import jax

from jaxswarm import minimize, problems
from jaxswarm.experiments.bench.harness import Options, Row, Unavailable

NOTES = """
psoepcm-ring on g07, after compilation. The accelerator wins where its speed-up is above 1. Try
both precisions: consumer GPUs are far slower in float64.
"""


def _seconds(device: Any, runs: int, options: Options) -> float:
    problem = problems.get("g07")
    with jax.default_device(device):
        for max_evals in (50, options.max_evals // 10):  # the first call compiles
            began = time.perf_counter()
            minimize(
                problem,
                "psoepcm-ring",
                runs,
                max_evals,
                precision=options.precision,
                progress=False,
            )
    return time.perf_counter() - began


def compare(accelerator: Any, options: Options, batches: tuple[int, ...]) -> list[Row]:
    """Time each number of runs on the CPU and on `accelerator`."""
    rows: list[Row] = []
    for runs in batches:
        cpu = _seconds(jax.local_devices(backend="cpu")[0], runs, options)
        other = _seconds(accelerator, runs, options)
        rows.append({"runs": runs, "CPU s": cpu, "accelerator s": other, "speed-up": cpu / other})
    losses = [index for index, row in enumerate(rows) if row["speed-up"] <= 1]
    for row in rows[losses[-1] + 1 if losses else 0 :][:1]:
        row["verdict"] = "the accelerator wins from here"
    return rows


def measure(options: Options) -> list[Row]:
    device = jax.local_devices()[0]
    if device.platform == "cpu":
        raise Unavailable("JAX sees no GPU on this machine")
    return compare(
        device, options, (30, 300, 3000) if options.quick else (1, 30, 100, 300, 1000, 3000, 10000)
    )
