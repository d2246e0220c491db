"""Driving a traceable job: tiles of runs advance in chunks, between which the host is heard."""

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
from jaxswarm.run import machine
from jaxswarm.run.job import Job
from jaxswarm.run.ledger import Ledger
from jaxswarm.run.program import Program
from jaxswarm.run.stored_state import Stored, as_arrays
from jaxswarm.support import contexts

ROUND_SECONDS = 0.3
_CHUNK_SECONDS = 0.15
_CHUNK_GROWTH = 16


@dataclasses.dataclass
class Tile:
    """Lanes that advance together. `runs` is None before they start and after they end."""

    lanes: slice
    runs: Run | None = None
    algorithms: Any = None
    steps: int = 0  # in the next chunk; none before the first
    seconds: float = 0.0  # that its chunks have taken


class Driver:
    """Advances a job round by round. Chunk lengths follow the clock and never change a result."""

    def __init__(self, job: Job, ledger: Ledger, tile: int | None = None) -> None:
        self.job, self.ledger = job, ledger
        self.program = Program(job, tile)
        self.tile = size = self.program.tile
        self.tiles = [Tile(slice(i, min(i + size, job.lanes))) for i in range(0, job.lanes, size)]
        self._halt = threading.Event()
        self._first_steps = 1  # of a tile's first chunk, as the tiles before it have found

    def running(self, seconds: float) -> contextlib.AbstractContextManager[None]:
        """Hold the job's memory, once the jobs of other threads leave room for it."""
        return machine.reserve(self.program.memory, self.program.allowance)

    def stored(self) -> dict[str, Any]:
        """The states of the tiles that are under way."""
        arrays = (as_arrays(tile.runs, index) for index, tile in enumerate(self.tiles))
        return {name: array for named in arrays for name, array in named.items()}

    def restore(self, stored: Stored) -> None:
        arrays = self.ledger.arrays
        for index, tile in enumerate(self.tiles):
            if arrays["active"][tile.lanes].any() and arrays["evals"][tile.lanes].any():
                tile.runs = stored.tile(index, jax.device_get(self._prepare(tile)))

    def unfinished(self) -> list[Tile]:
        return [tile for tile in self.tiles if self.ledger.arrays["active"][tile.lanes].any()]

    def least_spent(self) -> int:
        """The evaluations of the run that is furthest behind, of those that a round advances."""
        arrays, tiles = self.ledger.arrays, self.unfinished()[: self.program.live]
        return int(min(arrays["evals"][t.lanes][arrays["active"][t.lanes]].min() for t in tiles))

    def round(self, seconds: float, until: int) -> None:
        """Advance each tile that fits in memory by its share of `seconds`, or to `until`."""
        tiles = self.unfinished()[: self.program.live]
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
            # Let the chunks under way end, so that the ledger and the tiles agree.
            self._halt.set()
            concurrent.futures.wait(tasks)
            raise

    def _prepare(self, tile: Tile) -> Run:
        """The tile's state, made now if it has none. Spare lanes repeat the last one."""
        if tile.algorithms is None:
            lanes = np.minimum(tile.lanes.start + np.arange(self.program.tile), tile.lanes.stop - 1)
            tile.algorithms, keys = self.job.lane_inputs(lanes)
            if tile.runs is None:
                tile.runs = self.program.begin(tile.algorithms, keys)
        assert tile.runs is not None
        return tile.runs

    def _is_behind(self, tile: Tile, until: int) -> bool:
        arrays = self.ledger.arrays
        return bool((arrays["active"][tile.lanes] & (arrays["evals"][tile.lanes] < until)).any())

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
        began, until = time.monotonic(), min(until, self.ledger.next_mark(tile.lanes))
        tile.steps = tile.steps or self._first_steps
        after, report = program.advance(tile.algorithms, runs, tile.steps, until)
        taken = max(time.monotonic() - began, 1e-6)
        pace, tile.seconds = seconds / taken, tile.seconds + taken
        if pace < 1 or (report["active"] & (report["evals"] < until)).any():
            # Steps that branch vary in cost, so a short chunk says less about a long one.
            growth = 4 if tile.algorithms.branches else _CHUNK_GROWTH
            tile.steps = max(1, min(int(tile.steps * min(pace, growth)), 2**30))
        if tile.seconds < seconds:
            self._first_steps = max(self._first_steps, tile.steps)
        self.ledger.enter(tile.lanes, report, report.pop("positions", None))
        tile.runs = after if self.ledger.arrays["active"][tile.lanes].any() else None
