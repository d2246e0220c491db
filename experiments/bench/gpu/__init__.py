"""What a card does for a user, beside two cores of its host and beside its peers."""

import itertools
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed

import jax

from jaxswarm.experiments.bench.gpu import processes
from jaxswarm.experiments.bench.gpu.parts import PARTS, Job
from jaxswarm.experiments.bench.gpu.processes import Task
from jaxswarm.experiments.bench.harness import Options, Row, Unavailable
from jaxswarm.support.precision import PRECISIONS

NOTES = """
Each row is a fresh process with no cache. The first call includes tracing and compiling, and for a
table the imports and the report too. The compiled time is the median of up to three more calls,
which `repeats` says gave the same answers; a table's includes its statistics. The speed-up is that
of jaxswarm on the card over this row, once compiled. Memory is the card's, but for "host".
- "host" is jaxswarm on two cores. Where it did only a share of the work, its times are scaled.
- jaxswarm and the CUDA kernel use the ring. evosax and EvoX follow the global best.
- evosax draws two random numbers for each particle, not each coordinate, and applies no bounds.
- The CUDA kernel has one block for each run, and two launches a generation for a huge swarm.
- Peers compile side by side, and all is timed one at a time. With 8 cores or more, the host's rows
  run meanwhile on two of their own.
- The value is the median run's best, or the error of a layer's gradient.
"""
OURS, HOST = "jaxswarm", "host"
PART_SECONDS = 350  # which leaves ten of six minutes for starting and ending
_HOST_CORES = 2  # as on Colab
_APART_FROM = 8  # cores, of which the host's can be spared


def measure(options: Options) -> Iterator[Row]:
    """Rows as they end. An earlier one may later get its speed-up."""
    if jax.default_backend() == "cpu" and not options.rehearse:
        raise Unavailable("JAX sees no GPU on this machine; --rehearse tries the rows on the CPU")
    for part in options.parts or PARTS:
        jobs: dict[tuple[str, str], list[Row]] = {}
        for row in _ended(_tasks(part, options), options.rehearse):
            jobs.setdefault(key := (row["job"], row["precision"]), []).append(row)
            _compare(jobs[key])
            yield row


def _tasks(part: str, options: Options) -> list[Task]:
    def task(job: Job, mode: str, contender: str) -> Task:
        row = {"part": part, "job": job.label, "precision": mode, "contender": contender}
        smaller = job.host if job.host and contender == HOST else {}
        share = min((size / job.request[name] for name, size in smaller.items()), default=1)
        name = job.kind if contender in (OURS, HOST) else contender
        return Task(row, name, job.request | smaller | {"precision": mode}, job.seconds, share)

    tasks = [
        task(job.sized(options), mode, contender)
        for mode in (PRECISIONS if options.every_precision else [options.precision])
        for job in PARTS[part]
        for contender in (OURS, *job.peers, *[HOST] * (job.host is not None))
    ]
    return [t for t in tasks if all(word in " ".join(t.row.values()) for word in options.only)]


def _ended(tasks: list[Task], rehearse: bool) -> Iterator[Row]:
    deadline, cores = time.monotonic() + PART_SECONDS, processes.cores()
    is_apart = len(cores) >= _APART_FROM
    card = processes.Place(True, cores[:-_HOST_CORES] if is_apart else cores, deadline, rehearse)
    host = processes.Place(False, cores[-_HOST_CORES:], deadline)
    waves: list[list[Task]] = []
    for name in dict.fromkeys(task.row["contender"] for task in tasks):
        own = [task for task in tasks if task.row["contender"] == name != HOST]
        # A peer's rows compile side by side, on two cores each.
        size = 1 if name == OURS else max(len(card.cores) // 2, 1)
        waves += [own[i : i + size] for i in range(0, len(own), size)]
    hosts = [task for task in tasks if task.row["contender"] == HOST]

    def on_host(task: Task) -> Row:
        (row,) = host.run([task])
        return row

    with ThreadPoolExecutor(1) as aside, card, host:
        running = [aside.submit(on_host, task) for task in hosts if is_apart]
        for row in itertools.chain.from_iterable(map(card.run, waves)):
            yield row
            while running and running[0].done():
                yield running.pop(0).result()
        yield from (f.result() for f in as_completed(running)) if is_apart else map(on_host, hosts)


def _compare(rows: list[Row]) -> None:
    timed = {row["contender"]: row for row in rows if "compiled s" in row}
    for name, row in timed.items():
        if OURS in timed and name != OURS:
            row["speed-up"] = row["compiled s"] / timed[OURS]["compiled s"]
