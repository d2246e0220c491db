"""What the benchmarks share: their options, and contenders that run in fresh processes."""

import contextlib
import dataclasses
import importlib.util
import json
import multiprocessing
import os
import platform
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxswarm
from jaxswarm.run.devices import machine

Row = dict[str, Any]

_WORKER = Path(__file__).with_name("worker.py")


class Unavailable(Exception):
    """A benchmark or a contender cannot run on this machine."""


@dataclasses.dataclass(frozen=True)
class Options:
    quick: bool = False
    precision: str = "float64"
    # For the suite "gpu".
    every_precision: bool = False
    parts: tuple[str, ...] = ()
    only: tuple[str, ...] = ()  # words that a row's name must have
    rehearse: bool = False

    @property
    def runs(self) -> int:
        return 30

    @property
    def max_evals(self) -> int:
        return 20_000 if self.quick else 200_000

    @property
    def repeats(self) -> int:
        return 1 if self.quick else 3


def require(package: str) -> None:
    """Raise `Unavailable` unless a peer is installed."""
    if importlib.util.find_spec(package) is None:
        raise Unavailable(f'{package} is not installed; it comes with `pip install ".[bench]"`')


def describe_machine() -> dict[str, Any]:
    """The hardware and versions that a figure belongs to."""
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if "model name" in line).split(":")[1].strip()
    return {
        "processor": processor,
        "cores": machine.cores(),
        "device": jax.local_devices()[0].device_kind,
        "Python": platform.python_version(),
        "JAX": jax.__version__,
    }


def environment() -> dict[str, str]:
    """For a process that starts in another folder: it imports this jaxswarm, installed or not."""
    given = [os.path.abspath(p) for p in os.environ.get("PYTHONPATH", "").split(os.pathsep) if p]
    home = str(Path(jaxswarm.__file__).parents[1])
    return os.environ | {"PYTHONPATH": os.pathsep.join([*given, home])}


def in_processes(contender: str, requests: list[Row]) -> list[Row]:
    """Run a contender of worker.py once for each request, all at the same time."""
    with contextlib.ExitStack() as stack:
        # Some peers write a log file wherever they start.
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        workers = []
        for request in requests:
            errors = stack.enter_context(tempfile.TemporaryFile("w+"))
            command = [sys.executable, "-P", str(_WORKER), contender, json.dumps(request)]
            pipe = subprocess.PIPE
            worker = subprocess.Popen(
                command,
                stdin=pipe,
                stdout=pipe,
                stderr=errors,
                text=True,
                cwd=folder,
                env=environment(),
            )
            stack.enter_context(worker)
            stack.callback(worker.kill)
            workers.append((worker, errors))
        # Each says when its imports are done, so that all of them work at the same time.
        for worker, _ in workers:
            assert worker.stdout is not None
            worker.stdout.readline()
        for worker, _ in workers:
            assert worker.stdin is not None
            worker.stdin.close()
        answers = []
        for worker, errors in workers:
            assert worker.stdout is not None
            lines = worker.stdout.read().splitlines()
            if worker.wait():
                errors.seek(0)
                raise Unavailable(f"{contender} failed: {errors.read().strip().splitlines()[-1:]}")
            answers.append(json.loads(lines[-1]))
        return answers


def on_every_core(contender: str, runs: int, **request: Any) -> Row:
    """Share `runs` seeds among one process for each core, and combine what they report."""
    shares = np.array_split(np.arange(runs), min(runs, machine.cores()))
    answers = in_processes(contender, [request | {"seeds": share.tolist()} for share in shares])
    return {
        "seconds": max(answer["seconds"] for answer in answers),
        "compile": max(answer.get("compile", 0.0) for answer in answers),
        "megabytes": sum(answer["megabytes"] for answer in answers),
        "fun": np.concatenate([answer["fun"] for answer in answers]),
    }


def _limit_threads(threads: int | None) -> None:
    if threads:
        import threadpoolctl

        threadpoolctl.threadpool_limits(threads)


def fresh_processes(count: int | None = None, threads: int | None = None) -> ProcessPoolExecutor:
    """By default one for each core. `threads` limits those of each one's linear algebra."""
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(count or machine.cores(), context, _limit_threads, (threads,))


def geometric_mean(values: list[float]) -> float:
    return float(np.exp(np.mean(np.log(values))))
