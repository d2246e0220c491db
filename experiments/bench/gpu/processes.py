"""Each row in a process of its own, so that one that fails or hangs costs only itself."""

import contextlib
import dataclasses
import json
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from jaxswarm.experiments.bench import harness
from jaxswarm.experiments.bench.harness import Row
from jaxswarm.xla.forms import AS_ACCELERATOR

COMMAND = sys.executable, "-m", f"{__package__}.contenders"


class Task(NamedTuple):
    row: Row  # the words that name it
    name: str  # of the contender
    request: dict[str, Any]
    seconds: float  # that it may take to prepare, and then to run
    share: float = 1  # of the job's work


def cores() -> list[int]:
    is_known = hasattr(os, "sched_getaffinity")
    return sorted(os.sched_getaffinity(0) if is_known else range(os.cpu_count() or 1))


@dataclasses.dataclass
class Place:
    """The card or the host, with some cores, until a deadline. On leaving it, its processes end."""

    has_card: bool
    cores: list[int]
    deadline: float
    is_pretended: bool = False  # a CPU takes the card's path
    _running: list["_Process"] = dataclasses.field(default_factory=list)

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self.deadline = 0
        for process in self._running:
            process.kill()

    def run(self, tasks: list[Task]) -> Iterator[Row]:
        """All prepare side by side, and are then timed one at a time."""
        if time.monotonic() >= self.deadline:
            yield from (task.row | {"failed": "its part had no time left"} for task in tasks)
            return
        with contextlib.ExitStack() as stack:
            self._running = [_Process(task, self, stack) for task in tasks]
            began = time.monotonic()
            for process in self._running:
                process.listen(began, lines=1)
            for process in self._running:
                yield process.timed()

    def environment(self, folder: str) -> dict[str, str]:
        own = {"JAX_ENABLE_COMPILATION_CACHE": "false", "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
        own |= dict.fromkeys(("TORCHINDUCTOR_CACHE_DIR", "CUPY_CACHE_DIR"), folder)
        own[AS_ACCELERATOR] = "1" * self.is_pretended
        if self.is_pretended or not self.has_card:
            own |= {"JAX_PLATFORMS": "cpu", "CUDA_VISIBLE_DEVICES": ""}
        return harness.environment() | own


class _Process:
    """It writes a line when it is ready, waits for its input to close, and writes one a call."""

    def __init__(self, task: Task, place: Place, stack: contextlib.ExitStack) -> None:
        folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        self._task, self._place, self._errors = task, place, Path(folder, "errors")
        self._heard: list[Row] = []
        self._is_killed = False
        self._process = subprocess.Popen(
            [*COMMAND, task.name, json.dumps(task.request), str(time.time())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=stack.enter_context(self._errors.open("w")),
            cwd=folder,
            env=place.environment(folder),
        )
        stack.enter_context(self._process)
        stack.callback(self.kill)
        with contextlib.suppress(AttributeError, OSError):  # only Linux has it
            os.sched_setaffinity(self._process.pid, place.cores)

    def kill(self) -> None:
        """With the compilers that it has started."""
        if self._process.poll() is None:
            self._is_killed = True
            with contextlib.suppress(psutil.Error):
                for child in psutil.Process(self._process.pid).children(recursive=True):
                    child.kill()
            self._process.kill()

    def listen(self, began: float, lines: int | None = None) -> None:
        """Hear so many lines, or all, unless its time runs out."""
        end = min(began + self._task.seconds, self._place.deadline)
        # A line that waits in the pipe is read at once, however late it is.
        timer = threading.Timer(max(end - time.monotonic(), 1), self.kill)
        timer.start()
        try:
            for line in self._process.stdout or ():
                if line.endswith(b"\n"):
                    self._heard.append(json.loads(line))
                if len(self._heard) == lines:
                    return
            self._process.wait()
        finally:
            timer.cancel()

    def timed(self) -> Row:
        assert self._process.stdin is not None
        if time.monotonic() >= self._place.deadline:
            self.kill()
        self._process.stdin.close()
        self.listen(time.monotonic())
        row = self._task.row | _figures(self._heard, self._task.share)
        if self._is_killed:
            return row | {"failed": "it ran out of time"}
        if code := self._process.returncode:
            lines = self._errors.read_text(errors="replace").strip().splitlines()
            return row | {"failed": f"{' '.join(lines[-1:])[:300]} (exit code {code})".strip()}
        return row


def _figures(heard: list[Row], share: float) -> Row:
    """From a process's lines, which may end early."""
    if len(heard) < 2:
        return {}
    ready, *calls = heard
    row = {"first call s": ready["seconds"] + calls[0]["seconds"]}
    if compiled := calls[1:] or calls * ready["is_compiled"]:
        seconds = statistics.median(call["seconds"] for call in compiled)
        row["first call s"] += seconds / share - seconds
        row["compiled s"] = seconds / share
        if evals := calls[-1].get("evals"):
            row["million evals/s"] = evals / seconds / 1e6
    row["peak MB"] = calls[-1]["peak MB"]
    if len(calls) > 1:
        row["repeats"] = "yes" if len({call["answers"] for call in calls}) == 1 else "NO"
    shown = {name: calls[0][name] for name in ("value", "verdicts") if name in calls[0]}
    return row | shown | ({"share": share} if share < 1 else {})
