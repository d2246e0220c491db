"""Evaluating within the compiled program: tiles of runs advance in chunks of steps."""

import collections
import concurrent.futures
import contextlib
import dataclasses
import math
import threading
import time
from typing import Any

import jax
import numpy as np

from jaxswarm.core.loop import Run
from jaxswarm.run.checkpoint.states import Stored, as_arrays
from jaxswarm.run.devices import machine
from jaxswarm.run.devices.program import Program
from jaxswarm.run.table import RunTable
from jaxswarm.support import contexts

_CHUNK_SECONDS = 0.15
_CHUNK_GROWTH = 16


@dataclasses.dataclass
class Tile:
    """Runs that advance together. `runs` is None before they start and, unless they are saved,
    after they end."""

    rows: slice
    runs: Run | None = None
    algorithms: Any = None
    steps: int = 0  # in the next chunk; none before the first
    seconds: float = 0.0  # that its chunks have taken


class Tiles:
    """The `Evaluator` of a traceable job. Chunk lengths follow the clock, and change no result."""

    def __init__(self, table: RunTable, stored: Stored | None, saves: bool = False) -> None:
        self.job, self.table, self._saves = table.job, table, saves
        # The stored tile size keeps the rounding, and so the results, of an unbroken run.
        self._lay_out(Program(self.job, stored.tile if stored else None))
        for index, tile in enumerate(self.tiles):
            is_kept = stored and self._keeps_ended and stored.has_run(tile.rows.start)
            is_begun = all(table.arrays[n][tile.rows].any() for n in ("active", "evals"))
            if stored and (is_kept or is_begun):
                tile.runs = stored.of_tile(index, jax.device_get(self._prepare(tile)))

    def _lay_out(self, program: Program) -> None:
        self.program, total = program, self.job.total_runs
        self.tile = size = program.tile
        self.tiles = [Tile(slice(i, min(i + size, total))) for i in range(0, total, size)]
        self._halt = threading.Event()
        self._first_steps = 1  # of a tile's first chunk, as the tiles before it have found
        # A run that has spent its budget may be given a larger one.
        self._keeps_ended = self._saves and program.live == len(self.tiles)

    def running(self, seconds: float) -> contextlib.AbstractContextManager[None]:
        """Hold the job's memory, once the jobs of other threads leave room for it."""
        return machine.reserve(self.program.memory, self.program.allowance)

    def stored(self) -> dict[str, Any]:
        """The states of the tiles that have one."""
        arrays = (as_arrays(tile.runs, index) for index, tile in enumerate(self.tiles))
        return {name: array for named in arrays for name, array in named.items()}

    def _live(self) -> list[Tile]:
        active = self.table.arrays["active"]
        return [tile for tile in self.tiles if active[tile.rows].any()][: self.program.live]

    def under_way(self) -> np.ndarray:
        return np.flatnonzero(self.table.arrays["active"][: self._live()[-1].rows.stop])

    def advance(self, seconds: float, until: int) -> None:
        """Another process may hold memory that the plan counted on. That shows at the first step,
        and the job is then planned again with half as much."""
        while True:
            try:
                return self._advance(seconds, until)
            except Exception as error:
                if not machine.is_exhaustion(error):
                    raise
                if self.table.arrays["evals"].any():
                    raise MemoryError(
                        "the device ran out of memory during the search: end other programs that "
                        "use it, or lower `runs` or `particles`"
                    ) from error
            self.tiles = []  # which frees their states
            self._lay_out(Program(self.job, most=self.program.memory // 2))

    def _advance(self, seconds: float, until: int) -> None:
        tiles = self._live()
        share, waiting = (
            seconds / math.ceil(len(tiles) / self.program.busy),
            collections.deque(tiles),
        )
        tasks, serve = [], contexts.carrying(self._serve)
        try:
            # No more threads than tiles that fit in memory while they run.
            for _ in range(min(self.program.busy, len(tiles))):
                tasks.append(machine.pool("run").submit(serve, waiting, share, until))
            for task in tasks:
                task.result()
        except BaseException:
            # Let the chunks under way end, so that the table and the tiles agree.
            self._halt.set()
            concurrent.futures.wait(tasks)
            raise

    def _prepare(self, tile: Tile) -> Run:
        """The tile's state, made now if it has none. Spare rows repeat the last one."""
        if tile.algorithms is None:
            rows = np.minimum(tile.rows.start + np.arange(self.program.tile), tile.rows.stop - 1)
            tile.algorithms, keys = self.job.inputs_of(rows)
            if tile.runs is None:
                tile.runs = self.program.begin(tile.algorithms, keys)
        assert tile.runs is not None
        return tile.runs

    def _is_behind(self, tile: Tile, until: int) -> bool:
        arrays = self.table.arrays
        return bool((arrays["active"][tile.rows] & (arrays["evals"][tile.rows] < until)).any())

    def _serve(self, waiting: collections.deque[Tile], seconds: float, until: int) -> None:
        """Give each tile that no other thread has taken its `seconds`."""
        while not self._halt.is_set():
            try:
                tile = waiting.popleft()
            except IndexError:
                return
            deadline = time.monotonic() + seconds
            while not self._halt.is_set():
                self._chunk(tile, min(seconds, _CHUNK_SECONDS), until)
                if time.monotonic() >= deadline or not self._is_behind(tile, until):
                    break

    def _chunk(self, tile: Tile, seconds: float, until: int) -> None:
        program, runs = self.program, self._prepare(tile)
        began, until = time.monotonic(), min(until, self.table.next_mark(tile.rows))
        tile.steps = tile.steps or self._first_steps
        after, report = program.advance(tile.algorithms, runs, tile.steps, until)
        taken = max(time.monotonic() - began, 1e-6)
        pace, tile.seconds = seconds / taken, tile.seconds + taken
        if pace < 1 or (report["active"] & (report["evals"] < until)).any():
            # Steps that branch vary in cost, so a short chunk says less about a long one.
            growth = 4 if self.job.traits.branches else _CHUNK_GROWTH
            tile.steps = max(1, min(int(tile.steps * min(pace, growth)), 2**30))
        if tile.seconds < seconds:
            self._first_steps = max(self._first_steps, tile.steps)
        self.table.enter(tile.rows, report)
        is_kept = self._keeps_ended or self.table.arrays["active"][tile.rows].any()
        tile.runs = after if is_kept else None
