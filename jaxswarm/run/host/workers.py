"""Calling the user's function elsewhere: on an executor of theirs, or in processes of our own.

What goes to a worker is pickled by value. So a worker imports what the user's function needs and
nothing else, and no process is forked from one that runs JAX.
"""

import concurrent.futures
import contextlib
import dataclasses
import math
import os
import time
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any, NamedTuple

from jaxswarm.problem import Problem
from jaxswarm.run.host import remote
from jaxswarm.run.host.parcel import Parcel, rebuilt_error

_RECOUNT_SECONDS = 1  # a cluster may grow or shrink, and asking it takes a round trip
# Unless this is off, each process that uses JAX takes three quarters of a GPU's memory.
_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"


class Outcome(NamedTuple):
    """Of one call. `outputs` is None if it failed."""

    outputs: Any
    seconds: float
    error: Exception | None = None
    timed_out: bool = False


def call_here(function: Any, x: Any) -> Outcome:
    began = time.perf_counter()
    try:
        return Outcome(function(x), time.perf_counter() - began)
    except Exception as error:
        return Outcome(None, time.perf_counter() - began, error)


def _timed_out(limit: float) -> Outcome:
    return Outcome(None, limit, TimeoutError(f"the call took over {limit:g} s"), timed_out=True)


def _outcome(future: Future[Any], began: float) -> Outcome:
    try:
        found = future.result()
    except Exception as error:
        return Outcome(None, time.monotonic() - began, error)
    if isinstance(found, dict):
        return Outcome(None, time.monotonic() - began, rebuilt_error(found))
    outputs, seconds = found
    return _timed_out(seconds) if outputs is None else Outcome(outputs, seconds)


class OnExecutor:
    """Hands every call to the user's executor, which it neither starts nor shuts down."""

    def __init__(self, executor: Executor, parcel: Parcel) -> None:
        self._executor, self._parcel = executor, parcel
        self.count: int | None = getattr(executor, "_max_workers", None)
        if isinstance(executor, concurrent.futures.ProcessPoolExecutor):
            _ = self._parcel.pickled  # fail now, and not as if each call had
        self._running: dict[Future[Any], tuple[Any, float]] = {}

    @property
    def room(self) -> float:
        return math.inf

    @property
    def busy(self) -> bool:
        return bool(self._running)

    def submit(self, ticket: Any, x: Any) -> None:
        future = self._executor.submit(self._parcel, self._parcel.wrap(x))
        self._running[future] = ticket, time.monotonic()

    def collect(self, seconds: float) -> list[tuple[Any, Outcome]]:
        """The calls that have ended, after waiting up to `seconds` for the first."""
        ended, _ = concurrent.futures.wait(self._running, seconds, "FIRST_COMPLETED")
        found = []
        for future in ended:
            ticket, began = self._running.pop(future)
            found.append((ticket, _outcome(future, began)))
        return found

    def is_fatal(self, error: Exception) -> bool:
        return isinstance(error, BrokenExecutor)

    def withdraw(self) -> None:
        """Take back the calls that have not begun."""
        self._running = {f: ticket for f, ticket in self._running.items() if not f.cancel()}

    close = withdraw


class OnDask(OnExecutor):
    """Dask cancels even a call under way. So it is given few at a time, and all are awaited."""

    def __init__(self, executor: Any, parcel: Parcel, has_deadline: bool) -> None:
        super().__init__(executor, parcel)
        self._client, self._counted, self._counted_at = executor._client, 0, -math.inf
        # A queue keeps the threads busy and lets an adaptive cluster grow, but delays a stop.
        self._calls_per_thread = 1 if has_deadline else 2

    def _threads(self) -> int:
        if not self._counted or time.monotonic() > self._counted_at + _RECOUNT_SECONDS:
            self._counted = sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
        return self._counted

    @property
    def room(self) -> float:
        return max(0, self._calls_per_thread * max(1, self._threads()) - len(self._running))

    def withdraw(self) -> None:
        if not self._threads():  # no call has begun, and perhaps none ever would
            super().withdraw()


@dataclasses.dataclass
class _Process:
    executor: Any
    future: Future[Any] | None  # while it starts, or calls
    ticket: Any = None  # None while it starts
    began: float = math.inf


class InProcesses:
    """One executor for each process, so that one that hangs or dies takes no other call along."""

    def __init__(self, count: int, parcel: Parcel, limit: float | None) -> None:
        self.count, self._parcel, self._limit = count, parcel, limit or math.inf
        self._processes = [self._started() for _ in range(count)]

    def _started(self) -> _Process:
        import loky

        given = self._parcel.pickled, os.getpid()
        env = {_PREALLOCATE: os.environ.get(_PREALLOCATE, "false")}
        executor = loky.ProcessPoolExecutor(1, initializer=remote.start, initargs=given, env=env)
        return _Process(executor, executor.submit(remote.call_kept, None))

    @property
    def room(self) -> int:
        return sum(process.future is None for process in self._processes)

    @property
    def busy(self) -> bool:
        return any(process.ticket is not None for process in self._processes)

    def submit(self, ticket: Any, x: Any) -> None:
        process = next(process for process in self._processes if process.future is None)
        process.ticket, process.began = ticket, time.monotonic()
        try:
            process.future = process.executor.submit(remote.call_kept, self._parcel.wrap(x))
        except BrokenExecutor as error:  # it died between two calls
            process.future = Future()
            process.future.set_exception(error)

    def collect(self, seconds: float) -> list[tuple[Any, Outcome]]:
        """The calls that have ended, after waiting up to `seconds` for the first."""
        expiry = min(process.began for process in self._processes) + self._limit
        futures = [process.future for process in self._processes if process.future]
        concurrent.futures.wait(
            futures, max(0, min(seconds, expiry - time.monotonic())), "FIRST_COMPLETED"
        )
        found = []
        for index, process in enumerate(self._processes):
            if (outcome := self._ending(process)) is not None:
                found.append((process.ticket, outcome))
                process.future, process.ticket, process.began = None, None, math.inf
                if outcome.timed_out or isinstance(outcome.error, BrokenExecutor):
                    _kill(process)
                    self._processes[index] = self._started()
        return found

    def _ending(self, process: _Process) -> Outcome | None:
        if process.future is None:
            return None
        if not process.future.done():
            late = time.monotonic() > process.began + self._limit
            return _timed_out(self._limit) if late else None
        if process.ticket is None:
            if error := process.future.exception():
                raise RuntimeError(
                    f"a worker could not load the problem's functions: {error}"
                ) from error
            process.future = None
            return None
        outcome = _outcome(process.future, process.began)
        if isinstance(outcome.error, BrokenExecutor):
            return outcome._replace(error=BrokenExecutor("the call killed its worker process"))
        return outcome

    def is_fatal(self, error: Exception) -> bool:
        return False

    def withdraw(self) -> None:
        """No call waits in a queue here."""

    def close(self) -> None:
        for process in self._processes:
            if process.future is None:
                process.executor.shutdown(wait=False)
            else:
                _kill(process)


def _kill(process: _Process) -> None:
    """End a worker, and any program that it has started."""
    with contextlib.suppress(Exception):
        process.executor.shutdown(wait=True, kill_workers=True)


Workers = OnExecutor | InProcesses


def start_workers(
    workers: int | Executor | None,
    problem: Problem,
    function: Any,
    limit: float | None,
    has_deadline: bool = False,
) -> Workers | None:
    """None if calls are to be made in this thread, where nothing could end one that hangs."""
    if isinstance(workers, Executor):
        parcel = Parcel(remote.timed(function, limit), problem)
        is_dask = hasattr(getattr(workers, "_client", None), "nthreads")
        return OnDask(workers, parcel, has_deadline) if is_dask else OnExecutor(workers, parcel)
    if workers is None and limit is None:
        return None
    return InProcesses(workers or 1, Parcel(remote.timed(function, None), problem), limit)
