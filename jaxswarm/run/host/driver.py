"""Making the calls that an untraceable job's runs ask for, between which the host is heard."""

import collections
import contextlib
import math
import time
import warnings
from collections.abc import Iterator

import numpy as np

from jaxswarm.problem import untraced
from jaxswarm.run.host.call_log import CallLog
from jaxswarm.run.host.journal import Call, Journal
from jaxswarm.run.host.lane import Lane
from jaxswarm.run.host.runs import HostRuns
from jaxswarm.run.host.workers import Outcome, Workers, start_workers
from jaxswarm.run.job import Job
from jaxswarm.run.ledger import Ledger

# The points of one call, each with its run.
Ticket = list[tuple[Lane, bytes]]

_LONG_JOB_SECONDS = 3600
# A first call may load or compile something, so the quickest of a few tells the pace, unless
# waiting for a few would itself take this long.
_PACE_CALLS, _PACE_SECONDS = 3, 5
_POLL_SECONDS = 0.02  # while both the compiler and the workers are awaited


class HostDriver:
    """Neither the order in which calls end nor the number of workers changes a result."""

    tile = 1

    def __init__(self, job: Job, ledger: Ledger) -> None:
        self.job, self.ledger, self.runs = job, ledger, HostRuns(job, ledger)
        self.journal: Journal | None = None
        self._function = untraced.bundle(job.problem)
        self._argument = untraced.argument_maker(job.problem)
        self._takes_vectors = job.problem._layout.is_vector and not job.problem._categories
        self._workers: Workers | None = None
        self._log: CallLog | None = None
        self._turns: collections.deque[Lane] = collections.deque()
        self._paces: list[float] | None = []
        self._time_limit = math.inf

    @contextlib.contextmanager
    def running(self, seconds: float) -> Iterator[None]:
        """Hold the workers and the log, for a job that may take `seconds`."""
        calling, self._time_limit = self.job.calling, seconds
        with contextlib.ExitStack() as stack:
            if calling.log is not None:
                self._log = CallLog(calling.log, self.job.problem)
                stack.callback(self._log.close)
            if self.unfinished():
                self._workers = start_workers(
                    calling.workers,
                    self.job.problem,
                    self._function,
                    calling.call_timeout,
                    has_deadline=seconds < math.inf,
                )
            if self._workers is not None:
                stack.callback(self._workers.close)
            stack.callback(self.runs.record)
            yield
            if self._workers is not None:  # calls under way are paid for, so they count
                self._workers.withdraw()
                while self._workers.busy:
                    self._collect(self._workers, _POLL_SECONDS)

    def unfinished(self) -> bool:
        return bool(self.ledger.arrays["active"].any())

    def least_spent(self) -> int:
        """The evaluations of the run that is furthest behind, of those that a round advances."""
        return min(lane.evals for lane in self.runs.live())

    def round(self, seconds: float, until: int) -> None:
        """Make calls for `seconds`, or until every run has spent `until` evaluations."""
        deadline, live = time.monotonic() + seconds, self.runs.live()
        known = {lane.index for lane in self._turns}
        self._turns.extend(lane for lane in live if lane.index not in known)
        while any(lane.evals < until and self.runs.is_live(lane) for lane in live):
            if self._workers is not None:
                self._feed(self._workers, deadline)
            elif self.job.problem.vectorized and not self.job.calling.may_fail:
                self._call_for_all(deadline)
            else:
                self._take_turn(deadline)
            if time.monotonic() >= deadline:
                break
        self.runs.record()

    def _settle(self, lane: Lane, deadline: float) -> bool:
        return self.runs.settle(lane, max(0, deadline - time.monotonic()))

    def _take_turn(self, deadline: float) -> None:
        """Serve the next run's request in this thread."""
        lane = self._turns[0]
        if not lane.missing and not self._settle(lane, deadline):
            return
        if lane.waiting and self.job.problem.vectorized:
            self._call(self._ticket(lane, len(lane.waiting)))
        elif lane.waiting and not self._call_one_by_one(lane, deadline):
            return
        self._settle(lane, deadline)
        self._turns.rotate(-1)
        if not self.runs.is_live(lane):
            self._turns.pop()

    def _call_one_by_one(self, lane: Lane, deadline: float) -> bool:
        """False if time ran out. This loop is most of the solver's cost beside a cheap function."""
        problem, function, clock = self.job.problem, self._function, time.monotonic
        points = np.frombuffer(b"".join(lane.waiting)).reshape(len(lane.waiting), -1).copy()
        began = clock()
        for x in points if self._takes_vectors else map(self._argument, points):
            key = lane.waiting.popleft()
            try:
                outputs = function(x)
            except Exception as error:
                self._receive([(lane, key)], Outcome(None, clock() - began, error))
                ended = clock()
            else:
                ended, (row, sizes) = clock(), untraced.read_row(outputs, problem.objectives)
                self.ledger.ran_in_float32 |= len(outputs) > 3
                self._finished(
                    Call(lane.index, lane.evals, key, row if sizes else b"", sizes, False),
                    ended - began,
                )
                if self._paces is not None:
                    self._watch_pace(self._paces, ended - began, 1)
            if ended >= deadline:
                return False
            began = ended
        return True

    def _call_for_all(self, deadline: float) -> None:
        """Serve every run's request in one call of a vectorised function."""
        if all(self._settle(lane, deadline) for lane in self._turns):
            self._turns = collections.deque(filter(self.runs.is_live, self._turns))
            if ticket := [
                pair for lane in self._turns for pair in self._ticket(lane, len(lane.waiting))
            ]:
                self._call(ticket)
                all(self._settle(lane, deadline) for lane in self._turns)

    def _feed(self, workers: Workers, deadline: float) -> None:
        """Keep the workers busy, and tell each run whose calls have all ended."""
        settled = [self.runs.settle(lane, 0) for lane in self._turns if not lane.missing]
        compiled = all(settled)
        order = sorted(filter(self.runs.is_live, self._turns), key=lambda lane: lane.evals)
        self._turns = collections.deque(order)
        for lane in order:
            share = math.ceil(len(lane.asked) / (workers.count or 1))
            while lane.waiting and workers.room:
                ticket = self._ticket(lane, share)
                workers.submit(ticket, self._argument(self._points(ticket)))
        seconds = max(0, deadline - time.monotonic())
        if workers.busy or any(lane.waiting for lane in order):
            self._collect(workers, seconds if compiled else min(seconds, _POLL_SECONDS))
        elif not compiled:
            self._settle(order[0], deadline)

    def _collect(self, workers: Workers, seconds: float) -> None:
        # Those that succeeded first, so that an exception loses none of them.
        for ticket, outcome in sorted(workers.collect(seconds), key=lambda p: p[1].outputs is None):
            if outcome.error is not None and workers.is_fatal(outcome.error):
                raise outcome.error
            self._receive(ticket, outcome)

    def _ticket(self, lane: Lane, most: int) -> Ticket:
        if not self.job.problem.vectorized:
            return [(lane, lane.waiting.popleft())]
        return [(lane, lane.waiting.popleft()) for _ in range(min(most, len(lane.waiting)))]

    def _points(self, ticket: Ticket) -> np.ndarray:
        if not self.job.problem.vectorized:
            return np.frombuffer(ticket[0][1]).copy()
        return np.frombuffer(b"".join([x for _, x in ticket])).reshape(len(ticket), -1).copy()

    def _call(self, ticket: Ticket) -> None:
        x, began = self._argument(self._points(ticket)), time.perf_counter()
        try:
            outcome = Outcome(self._function(x), time.perf_counter() - began)
        except Exception as error:
            outcome = Outcome(None, time.perf_counter() - began, error)
        self._receive(ticket, outcome)

    def _receive(self, ticket: Ticket, outcome: Outcome) -> None:
        outputs, seconds, error, timed_out = outcome
        sizes, rows, cause = None, [b""] * len(ticket), ""
        if error is not None:
            cause = " ".join(f"{type(error).__name__}: {error}".split())
        elif self.job.problem.vectorized:
            table, sizes = untraced.read_rows(outputs, len(ticket), self.job.problem.objectives)
            rows = [row.tobytes() for row in table]
        else:
            row, sizes = untraced.read_row(outputs, self.job.problem.objectives)
            rows = [row if sizes else b""]
        self.ledger.ran_in_float32 |= len(outputs or ()) > 3
        raises = error is not None and self.job.calling.on_error == "raise" and not timed_out
        for (lane, x), found in zip(ticket, rows, strict=True):
            call = Call(lane.index, lane.evals, x, found, sizes, error is not None)
            if not raises:
                self._finished(call, seconds / len(ticket), cause)
            elif self._log is not None:
                self._log.write(call, seconds / len(ticket), cause)
        if error is not None:
            self.ledger.first_failure = self.ledger.first_failure or cause
            if raises:
                untraced.locate(error, self.job.problem, self._points(ticket))
                raise error
        elif self._paces is not None:
            self._watch_pace(self._paces, seconds, len(ticket))

    def _finished(self, call: Call, seconds: float, cause: str = "") -> None:
        self.runs.receive(call)
        if self.journal is not None:
            self.journal.append(call, seconds)
        if self._log is not None:
            self._log.write(call, seconds, cause)

    def _watch_pace(self, paces: list[float], seconds: float, points: int) -> None:
        """Say at once if the budget would take hours."""
        if (
            self.job.problem.vectorized
            and points < self.job.algorithms[0].batch
            and seconds < _PACE_SECONDS
        ):
            return  # a vectorised call costs much the same for a few points as for many
        paces.append(seconds / points)
        if len(paces) < _PACE_CALLS and seconds < _PACE_SECONDS:
            return
        self._paces, arrays = None, self.ledger.arrays
        calls = int(np.sum(self.job.max_evals - arrays["evals"][arrays["active"]], dtype=float))
        workers = 1 if self._workers is None else self._workers.count
        total = calls * min(paces) / (workers or 1)
        if min(total, self._time_limit) > _LONG_JOB_SECONDS:
            whose = "" if workers else " of all workers together"
            message = (
                f"at {min(paces):.2g} s a call, {calls:,} calls would take about "
                f"{total / 3600:,.1f} hours{whose}. Lower runs or max_evals, or give workers, "
                "max_time or a checkpoint. Ctrl-C returns the best so far."
            )
            warnings.warn(message, UserWarning, stacklevel=1)
