"""The runs of an untraceable job between their calls: asking, telling, recording and storing."""

import concurrent.futures
import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

from jaxswarm.problem.calls import check_tolerances
from jaxswarm.problem.untraced import Sizes, require_same, split
from jaxswarm.run.checkpoint.states import Stored, as_arrays
from jaxswarm.run.devices import machine
from jaxswarm.run.devices.program import fit_tile
from jaxswarm.run.evaluating import best_of
from jaxswarm.run.float32 import exact_points
from jaxswarm.run.host import journal
from jaxswarm.run.host.journal import Call
from jaxswarm.run.host.program import HostProgram, host_program, opener
from jaxswarm.run.host.requests import MEMORY_BYTES, Requests
from jaxswarm.run.interrupts import uninterrupted
from jaxswarm.run.table import RunTable

_RECORD_EVERY = 200  # requests, so that those not yet in the table take little memory
_NAN = np.float64(np.nan).tobytes()


class HostRuns:
    """The number of constraints shows only in a call that succeeds. If the first points all fail,
    the runs go on as if there were none, and are replayed from their calls once it is known."""

    def __init__(self, table: RunTable, stored: Stored | None = None) -> None:
        job = self.job = table.job
        self.table, self._stored = table, stored
        self.sizes: Sizes | None = None
        self._runs: dict[int, Requests] = {}
        self._program: concurrent.futures.Future[HostProgram] | None = None
        self._next_marks: dict[int, int] = {}
        fitting = fit_tile(job, job.total_runs, machine.devices())
        self._room = max(1, min(fitting, machine.host_memory() // (2 * MEMORY_BYTES)))
        if stored is not None:
            self._restore(stored)

    @functools.cached_property
    def _opening(self) -> Callable[[int], np.ndarray]:
        return opener(self.job)

    def live(self) -> list[Requests]:
        """The runs that go on, as many as fit in memory."""
        active = np.flatnonzero(self.table.arrays["active"])[: self._room].tolist()
        return [self._run(index) for index in active]

    def is_live(self, run: Requests) -> bool:
        return self._runs.get(run.index) is run

    def _run(self, index: int) -> Requests:
        if index not in self._runs:
            self._runs[index] = Requests(index, self.job.traits.branches)
        return self._runs[index]

    def receive(self, call: Call) -> None:
        """Take in a finished call that its run had asked for."""
        if call.sizes != self.sizes and call.sizes is not None:
            self._learn(call.sizes)
        self._runs[call.run].receive(call)

    def _learn(self, sizes: Sizes) -> None:
        if self.sizes is not None:
            require_same(self.sizes, sizes)
        check_tolerances(self.job.problem.eq_tol, sizes[1])
        self.sizes, was_guessed = sizes, self._program is not None
        self._program = host_program(self.job, sizes)
        if was_guessed:
            for run in self._runs.values():
                run.replays = run.packed is not None

    def settle(self, run: Requests, wait: float | None = None) -> bool:
        """Tell a run what it can be told, until it needs a call or has ended.

        False if its solver is still being compiled after `wait` seconds.
        """
        if run.packed is None and not run.asked and self.sizes is None:
            self._ask(run, self._opening(run.index))
        while not run.missing and self.is_live(run):
            self._program = self._program or host_program(self.job, self.sizes or (0, 0))
            if not self._program.done() and concurrent.futures.wait([self._program], wait).not_done:
                return False
            with uninterrupted():
                self._step(run, self._program.result())
        return True

    def _step(self, run: Requests, program: HostProgram) -> None:
        if is_first := run.packed is None or run.replays:
            self._begin(run, program)
        else:
            width = self.job.problem.objectives + sum(self.sizes or ())
            rows, free = run.answers(_NAN * width, keep_calls=self.sizes is None)
            told = np.frombuffer(rows).reshape(-1, width)
            run.packed = program.respond(run.packed, run.stage, told, free)
        assert run.packed is not None
        points, size, stage, active = program.request(run.packed)
        size, run.stage = int(size), int(stage)
        ended = not active or run.finds_nothing_new
        if ended or run.evals >= self._next_marks[run.index] or len(run.unrecorded) > _RECORD_EVERY:
            self._record(run, program, ended)
        if is_first and run.evals == 0:
            # The very points that may have been evaluated: this program could round them otherwise.
            opened = self._opening(run.index)
            points = np.concatenate([opened, points[len(opened) :]])
        if not ended:
            self._ask(run, points[:size])

    def _begin(self, run: Requests, program: HostProgram) -> None:
        sizes = self.sizes or (0, 0)
        run.rewind()
        run.packed = program.begin(self.job, run.index, sizes)
        self._next_marks[run.index] = self.table.next_mark(slice(run.index, run.index + 1))
        if self._stored is not None and self._stored.has_run(run.index):
            state = self._stored.of_run(run.index, program.state(run.packed))
            with machine.on_the_cpu():
                run.packed = program.resume(self.job, run.index, sizes, state)
            spent = int(program.report(run.packed)["evals"])
            run.restore(spent, self._stored.extras(run.index))

    def _ask(self, run: Requests, points: np.ndarray) -> None:
        run.ask(points if points.dtype == np.float64 else exact_points(self.job.problem, points))

    def _best(self, pairs: Iterable[tuple[bytes, bytes]]) -> dict[str, np.ndarray]:
        assert self.sizes is not None
        points, rows = (np.frombuffer(b"".join(part)) for part in zip(*pairs, strict=True))
        width = self.job.problem.objectives + sum(self.sizes)
        values = split(rows.reshape(-1, width), self.sizes)
        return best_of(self.job.problem, points.reshape(-1, self.job.problem.dim), values)

    def _record(self, run: Requests, program: HostProgram, ended: bool = False) -> None:
        assert run.packed is not None
        report = {name: value[None] for name, value in program.report(run.packed).items()}
        if self.sizes is not None and run.unrecorded:
            report |= self._best(run.unrecorded)
        elif self.sizes is not None:
            report = {n: v for n, v in report.items() if n not in ("x", "fun", "violation")}
        report["active"] = report["active"] & (not ended)
        if self.job.calling.may_fail:
            report["stats/failed_calls"] = np.array([run.failures])
        own = slice(run.index, run.index + 1)
        self.table.enter(own, report)
        run.unrecorded = []
        if ended:
            del self._runs[run.index], self._next_marks[run.index]
        else:
            self._next_marks[run.index] = self.table.next_mark(own)

    def record(self) -> None:
        """Bring the table up to date with what the runs have been told."""
        for run in self._started():
            if run.unrecorded:
                with uninterrupted():
                    self._record(run, self._compiled())

    def record_all(self) -> None:
        """At the end: `record`, and count the calls of unfinished requests."""
        self.record()
        for run in self._runs.values():
            row = {name: array[[run.index]] for name, array in self.table.arrays.items()}
            if calls := run.untold(None if run.packed else int(row["evals"][0])):
                usable = [(call.x, call.row) for call in calls if call.row]
                report = self._best(usable) if usable else {}
                report["evals"] = row["evals"] + len(calls)
                if self.job.calling.may_fail:
                    failures = np.array([sum(call.failed for call in calls)])
                    report["stats/failed_calls"] = row.get("stats/failed_calls", 0) + failures
                self.table.unfinished_steps[run.index] = report

    def _started(self) -> list[Requests]:
        return [run for run in self._runs.values() if run.packed and not run.replays]

    def _compiled(self) -> HostProgram:
        assert self._program is not None
        return self._program.result()

    def stored(self) -> dict[str, Any]:
        """Each run as a tile of its own, and the calls that no stored state has been told of."""
        self.record()
        arrays: dict[str, Any] = {}
        started = self._started() if self.sizes is not None else []
        for run in started:
            assert run.packed is not None
            state = jax.tree.map(lambda leaf: leaf[None], self._compiled().state(run.packed))
            arrays |= as_arrays(state, run.index, run.extras())
        if self._stored is not None:
            active = np.flatnonzero(self.table.arrays["active"]).tolist()
            arrays = self._stored.untouched(set(active) - {run.index for run in started}) | arrays
        calls = (c for run in self._runs.values() for group in run.calls.values() for c in group)
        return arrays | {"calls": np.frombuffer(b"".join(map(journal.encode, calls)), np.uint8)}

    def _restore(self, stored: Stored) -> None:
        arrays = self.table.arrays
        if "ineq" in arrays:
            self._learn((arrays["ineq"].shape[1], arrays["eq"].shape[1]))
        for call in stored.calls:
            told = stored.has_run(call.run) and call.evals < arrays["evals"][call.run]
            if arrays["active"][call.run] and not told:
                self._run(call.run)
                self.receive(call)
                self._runs[call.run].missing = 0
