"""Calling the user's function elsewhere: on an executor of theirs, or in processes of our own.

What goes to a worker is made of closures, which are pickled whole. So a worker imports what the
user's function needs and nothing else, and no process is forked from one that runs JAX.
"""

import concurrent.futures
import contextlib
import dataclasses
import functools
import math
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any, NamedTuple

import cloudpickle


class Outcome(NamedTuple):
    """Of one call. `outputs` is None if it failed."""

    outputs: Any
    seconds: float
    error: Exception | None = None
    timed_out: bool = False


def _timed_out(limit: float) -> Outcome:
    return Outcome(None, limit, TimeoutError(f"the call took over {limit:g} s"), timed_out=True)


def _outcome(future: Future[Any], began: float) -> Outcome:
    try:
        outputs, seconds = future.result()
    except Exception as error:
        return Outcome(None, time.monotonic() - began, error)
    return _timed_out(seconds) if outputs is None else Outcome(outputs, seconds)


def _timed(function: Callable[[Any], Any], limit: float | None) -> Callable[[Any], Any]:
    """`function` with the seconds that it took. After `limit` it is left behind in its thread."""

    def call(x: Any) -> tuple[Any, float]:
        began = time.perf_counter()
        return function(x), time.perf_counter() - began

    def call_in_thread(x: Any) -> tuple[Any, float | None]:
        future: Any = concurrent.futures.Future()

        def serve() -> None:
            try:
                future.set_result(call(x))
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=serve, daemon=True).start()
        ended = concurrent.futures.wait([future], limit).done
        return future.result() if ended else (None, limit)

    return call if limit is None else call_in_thread


class _Parcel:
    """A function that any executor can send, even one whose `pickle` refuses lambdas."""

    __name__ = "jaxswarm_call"

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def __call__(self, x: Any) -> Any:
        return self._function(x)

    @functools.cached_property
    def pickled(self) -> bytes:
        try:
            return cloudpickle.dumps(self._function)
        except Exception as error:
            raise TypeError(
                f"the problem's functions cannot be sent to other processes ({error}). Open files, "
                "locks and connections inside the function, or pass a ThreadPoolExecutor"
            ) from error

    def __reduce__(self) -> tuple[Any, ...]:
        return cloudpickle.loads, (self.pickled,)


class OnExecutor:
    """Hands every call to the user's executor, which it neither starts nor shuts down."""

    room = math.inf

    def __init__(self, executor: Executor, function: Any, limit: float | None) -> None:
        self._executor, self._parcel = executor, _Parcel(_timed(function, limit))
        self.count: int | None = getattr(executor, "_max_workers", None)
        if isinstance(executor, concurrent.futures.ProcessPoolExecutor):
            _ = self._parcel.pickled  # fail now, and not as if each call had
        self._running: dict[Future[Any], tuple[Any, float]] = {}

    @property
    def busy(self) -> bool:
        return bool(self._running)

    def submit(self, ticket: Any, x: Any) -> None:
        self._running[self._executor.submit(self._parcel, x)] = ticket, time.monotonic()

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


@dataclasses.dataclass
class _Process:
    executor: Any
    future: Future[Any] | None  # while it starts, or calls
    ticket: Any = None  # None while it starts
    began: float = math.inf


def _worker_side() -> tuple[Callable[[bytes], None], Callable[[Any], Any]]:
    """The function goes to a worker once, which keeps it as an attribute of a module."""

    def keep(pickled: bytes) -> None:
        vars(sys)["_jaxswarm_function"] = functools.cache(lambda: cloudpickle.loads(pickled))

    def call(x: Any) -> Any:
        function = vars(sys)["_jaxswarm_function"]()
        return None if x is None else function(x)

    return keep, call


class InProcesses:
    """One executor for each process, so that one that hangs or dies takes no other call along."""

    def __init__(self, count: int, function: Any, limit: float | None) -> None:
        self.count, self._limit = count, limit or math.inf
        self._pickled = _Parcel(_timed(function, None)).pickled
        self._keep, self._call = _worker_side()
        self._processes = [self._started() for _ in range(count)]

    def _started(self) -> _Process:
        import loky

        executor = loky.ProcessPoolExecutor(1, initializer=self._keep, initargs=(self._pickled,))
        return _Process(executor, executor.submit(self._call, None))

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
            process.future = process.executor.submit(self._call, x)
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
    workers: int | Executor | None, function: Any, limit: float | None
) -> Workers | None:
    """None if calls are to be made in this thread, where nothing could end one that hangs."""
    if isinstance(workers, Executor):
        return OnExecutor(workers, function, limit)
    return None if workers is None and limit is None else InProcesses(workers or 1, function, limit)
