"""What the engine's programs compile to for a GPU. None is needed, and nothing is timed on one."""

import importlib.metadata
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswarm import algorithms, problems, solve
from jaxswarm.experiments.bench import cuda_compiler
from jaxswarm.experiments.bench.harness import Options, Row, Unavailable
from jaxswarm.run.devices.program import form_of, tile_functions
from jaxswarm.run.job import make_job
from jaxswarm.support import precision
from jaxswarm.xla import forms

NOTES = """
30 runs as one batch, on g07 unless stated, with the whole budget as one chunk. A launch is a
fusion, a library call or a copy. A round trip is a loop's test, or a branch, that the host reads;
those of loops are counted by running the same program on the CPU. Nesting is that of such loops.
Compile time is this machine's, without the tuning that XLA does on a real device.
"""
RUNS = 30


class Subject(NamedTuple):
    label: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    generations: int | None = None  # where every step is one
    block: int = 1


def search(label: str, names: list[str], problem: Any, max_evals: int, **options: Any) -> Subject:
    """The program that `minimize`, `sweep` and studies run for each chunk."""
    chosen = [algorithms.get(name) for name in names]
    problem = problems.get(problem) if isinstance(problem, str) else problem
    job = make_job(problem, chosen, runs=RUNS, max_evals=max_evals, seed=0, **options)
    stacked, keys = job.inputs_of(np.arange(job.total_runs))
    begin, advance = tile_functions(form := form_of(job))
    runs, endless = jax.jit(begin)(stacked, keys, job.captured, job.start), job.start.max_evals
    generations = None if job.traits.branches else max_evals // job.particles
    arguments = stacked, runs, job.captured, endless, endless
    return Subject(label, advance, arguments, generations, form.block)


def _solve() -> Subject:
    problem = problems.get("g07")

    def optimum(upper: jax.Array, key: jax.Array) -> jax.Array:
        return solve(problem.replace(upper=upper), key=key).fun

    arguments = problem.upper.astype(precision.real()), np.zeros(2, np.uint32)
    return Subject("solve with its gradient: 4 x 5,000", jax.value_and_grad(optimum), arguments)


def _analyses() -> Subject:
    problem = problems.get("truss200")
    designs = np.tile(problem.upper.astype(precision.real()), (300, 1))
    return Subject("300 analyses of the 200-bar truss", jax.vmap(problem.evaluate), (designs,))


def subjects(quick: bool) -> Iterator[Subject]:
    yield search("pso-ring", ["pso-ring"], "g07", 200_000)
    yield _analyses()
    if quick:
        return
    yield search("pso-ring, with a target", ["pso-ring"], "g07", 200_000, target=0.0)
    yield search("gcpso, sphere", ["gcpso"], "sphere", 200_000)
    for name in ("psoepcm-ring", "cpso-shake", "global-worst"):
        yield search(name, [name], "g07", 200_000)
    yield search("cpso-shake, 200-bar truss", ["cpso-shake"], "truss200", 20_000)
    family = [name for name in algorithms.names() if name.startswith("pso")]
    yield search("a study's eight PSOEPC cells", family, "g07", 200_000, history=25)
    yield search("memetic: 20,000 evaluations", ["memetic"], "g07", 20_000)
    yield search("dms-c-pso: 60,000 evaluations", ["dms-c-pso"], "g07", 60_000)
    yield _solve()
    yield search("pareto, smpso, mw3", ["smpso"], "mw3", 20_000)
    yield search("pareto, mo-memetic, mw3: 5,000 evaluations", ["mo-memetic"], "mw3", 5_000)


def rows_of(subject: Subject, gpus: list[str]) -> Iterator[Row]:
    label, function, arguments, generations, block = subject
    if generations:  # no run reaches the target, so the count is known
        tests = [-(-generations // block) + 1]
    else:
        tests = cuda_compiler.count_tests(function, arguments)
    for name in gpus:
        compiled = cuda_compiler.compile_for(cuda_compiler.device(name), function, arguments)
        code, loops = compiled.code, list(compiled.code.flattened())
        if len(loops) != len(tests):
            raise RuntimeError(
                f"{label}: {len(loops)} loops ask the host, and {len(tests)} were counted"
            )
        iterations = [(count - 1, inner) for count, inner in zip(tests, loops, strict=True)]
        yield {
            "program": label,
            "GPU": name,
            "launches a generation": loops[0].launches / block if generations else None,
            "launches": code.launches + sum(count * inner.launches for count, inner in iterations),
            "generations": generations,
            "round trips": code.branches
            + sum(1 + n * (1 + inner.branches) for n, inner in iterations),
            "nesting": code.depth,
            "MB": compiled.bytes / 2**20,
            "compile s": compiled.seconds,
        }


def measure(options: Options) -> list[Row]:
    installed = (package.name or "" for package in importlib.metadata.distributions())
    if not any(name.replace("_", "-").startswith("jax-cuda") for name in installed):
        raise Unavailable(
            'this needs JAX\'s CUDA plugin, though no GPU: `pip install "jax[cuda12]"`, about 3 GB'
        )
    # The plugin must be told, before JAX starts, not to look for a device.
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1"}
    environment["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    command = [sys.executable, "-m", __name__, options.precision, "quick" * options.quick]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise Unavailable(f"compiling for CUDA failed: {done.stderr.strip().splitlines()[-1:]}")
    return json.loads(done.stdout.splitlines()[-1])


if __name__ == "__main__":
    with precision.scope(sys.argv[1]), precision.full_products(), forms.for_platform("gpu"):
        found = [
            rows_of(subject, list(cuda_compiler.GPUS)) for subject in subjects(bool(sys.argv[2]))
        ]
        print(json.dumps([row for rows in found for row in rows]))
