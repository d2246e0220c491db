"""Compiling a job into a program that fits in memory, and remembering recent programs."""

import collections
import copy
import dataclasses
import functools
import math
import threading
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxswarm.core import loop
from jaxswarm.core.own_code import own_code
from jaxswarm.problem import calls
from jaxswarm.run import batch, machine
from jaxswarm.run.job import Job
from jaxswarm.support import contexts, precision

_REMEMBERED = 32
# XLA otherwise keeps to 256-bit vectors on a CPU that has wider ones.
_WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}
# When tiles keep every core busy, handing a part of a kernel to another thread is a pure loss.
_WHOLE_KERNELS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
_SPLIT_KERNELS_FROM = 100_000  # coordinates in a tile, if cores would be idle
# Hundreds of tiny kernels compile twice as fast with XLA's older emitters, and run no slower.
_QUICK_EMITTERS = {"xla_cpu_use_fusion_emitters": False}
# The start runs once, so it is compiled for the speed of compiling.
_UNOPTIMISED = {"xla_backend_optimization_level": 0}


@dataclasses.dataclass
class _Compiled:
    begin: Any
    advance: Any
    template: loop.Run  # the shapes of a tile's state
    scratch: int  # bytes that one call needs beside its state


_cache: collections.OrderedDict[Any, _Compiled] = collections.OrderedDict()
_cache_lock = threading.Lock()


def size_in_bytes(tree: Any) -> int:
    """The memory that arrays of these shapes take."""
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def start_of(job: Job) -> batch.Start:
    """The job's starting conditions as arrays, so that new values compile nothing."""
    real, integer = precision.real().type, precision.integer().type
    return batch.Start(
        max_evals=integer(job.max_evals),
        x0=None if job.x0 is None else job.x0.astype(real),
        target=real(-job.problem.sign * np.inf if job.target is None else job.target),
        stall=None if job.stall is None else (integer(job.stall[0]), real(job.stall[1])),
    )


def too_large(needed: int, available: int, what: str, advice: str) -> ValueError:
    """The refusal of a job that cannot fit."""
    return ValueError(
        f"{what} would need about {needed / 2**30:,.1f} GiB of memory, and "
        f"{available / 2**30:,.1f} GiB can be spared: lower {advice}"
    )


def fit_tile(job: Job, tile: int, devices: tuple[Any, ...]) -> int:
    """`tile`, or fewer lanes if their swarms alone would not fit; before anything is traced."""
    one_run = 8 * job.problem.dim * job.algorithms[0].batch * precision.real().itemsize
    available = machine.device_memory(devices)
    if one_run > available:
        raise too_large(one_run, available, "one swarm", "`particles` or the number of variables")
    return min(tile, max(1, available // one_run // machine.workers(devices)))


class Program:
    """A job compiled for tiles of `tile` lanes.

    `live` tiles, of which `busy` are running, take `memory` bytes out of the `allowance`.
    """

    threaded = True

    def __init__(self, job: Job, tile: int | None = None) -> None:
        devices, algorithm = machine.devices(), job.algorithms[0]
        if tile is None:
            coordinates = job.problem.dim * algorithm.batch
            tile = machine.tile_size(job.lanes, coordinates, algorithm.branches, devices)
            tile = fit_tile(job, tile, devices)
            tile -= tile % len(devices) if tile > len(devices) else 0
            may_shrink = True
        else:
            may_shrink = False
        self.job, self.problem, self.start = job, job.captured, start_of(job)
        available = machine.device_memory(devices)
        while True:
            self.tile = tile
            self.devices = devices if tile % len(devices) == 0 else devices[:1]
            with precision.full_products():
                self.compiled = self._compile()
            state = size_in_bytes(self.compiled.template)
            busy = min(machine.workers(self.devices), math.ceil(job.lanes / tile))
            needed = busy * (self.compiled.scratch + 2 * state)
            if needed <= available:
                break
            excess = math.ceil(needed / available)
            block = self.problem._block or algorithm.batch
            if tile > 1 and may_shrink:
                tile = max(1, tile // excess)
            elif block > 1:
                self.problem = copy.copy(self.problem)
                self.problem._block = max(1, block // excess)
            else:
                advice = "`particles`, or the size of the arrays in the problem's functions"
                raise too_large(needed, available, "one run", advice)
        if len(self.devices) == 1:  # large `args` then move to the device once, not for each chunk
            self.problem = jax.device_put(self.problem)
        self.busy, tiles = busy, math.ceil(job.lanes / tile)
        self.live = min(tiles, busy + (available - needed) // state)
        self.memory, self.allowance = needed + (self.live - busy) * state, available

    def template(self, ledger: dict[str, np.ndarray]) -> loop.Run:
        """The shapes of a tile's state."""
        return self.compiled.template

    def begin(self, algorithms: Any, keys: np.ndarray) -> loop.Run:
        return self.compiled.begin(algorithms, keys, self.problem, self.start)

    def advance(self, algorithms: Any, runs: loop.Run, steps: int, until: int) -> tuple[Any, Any]:
        integer = precision.integer().type
        arguments = (algorithms, runs, self.problem, integer(steps), integer(until))
        try:
            runs, report = self.compiled.advance(*arguments)
            return runs, {name: np.asarray(value) for name, value in report.items()}
        except (RuntimeError, ValueError) as error:
            if "Incorrect output dtype" not in str(error):
                raise
            raise TypeError(
                "a JAX callback in the problem returned another dtype than it declared. Callbacks "
                "run in JAX's global precision, not in that of `minimize`: pass traceable=False "
                "in place of the callback, or set jax_enable_x64 to match `precision`."
            ) from error

    def _options(self) -> dict[str, Any]:
        if self.devices[0].platform != "cpu":
            return {}
        idle = math.ceil(self.job.lanes / self.tile) * len(self.devices) < machine.cores()
        coordinates = self.tile * self.problem.dim * self.job.algorithms[0].batch
        split = idle and coordinates >= _SPLIT_KERNELS_FROM
        options = _WIDE_VECTORS | ({} if split else _WHOLE_KERNELS)
        return options | (_QUICK_EMITTERS if self.job.algorithms[0].branches else {})

    def _compile(self) -> _Compiled:
        job = self.job
        algorithms, keys = job.lane_inputs(np.zeros(self.tile, int))
        lockstep = loop.has_fixed_cost(algorithms) and job.target is None and job.stall is None
        arguments = (algorithms, keys, self.problem, self.start)
        leaves, structure = jax.tree.flatten(arguments)
        options = self._options()
        key = (*options, structure, *map(jax.typeof, leaves), lockstep, self.devices, job.precision)
        marks = own_code(job.algorithms[0], self.problem)
        key += (contexts.settings(), marks and marks.key)
        with _cache_lock:
            if key in _cache:
                _cache.move_to_end(key)
                return _cache[key]

        for role in calls.ROLES:
            corner = job.problem.unflatten(np.array(job.problem.lower, job.precision))
            calls.check_indices(role, getattr(job.problem, role), corner, job.problem.args)
        on_cpu = self.devices[0].platform == "cpu"
        mesh = Mesh(np.array(self.devices), ("runs",)) if len(self.devices) > 1 else None
        advance = functools.partial(
            batch.advance, lockstep=lockstep, one_by_one=on_cpu and algorithms.branches
        )
        # A new function object each time, or JAX would reuse its own, possibly stale, trace.
        begin = jax.jit(
            batch.sharded(functools.partial(batch.begin, lockstep=lockstep), mesh, 4)
        ).lower(*arguments)
        finish = contexts.carrying(_finish)
        lanes = None if mesh is None else NamedSharding(mesh, PartitionSpec("runs"))
        template = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=lanes),
            begin.out_info,
        )
        compiling = machine.pool("compile").submit(finish, begin, _UNOPTIMISED if on_cpu else {})
        count = precision.integer().type(0)
        lowered = jax.jit(batch.sharded(advance, mesh, 5)).lower(
            algorithms, template, self.problem, count, count
        )
        # In another thread, so that Ctrl-C is heard meanwhile.
        loop_ = machine.pool("compile").submit(finish, lowered, options)
        executable = loop_.result()
        scratch = getattr(executable.memory_analysis(), "temp_size_in_bytes", 0) * len(self.devices)
        compiled = _Compiled(compiling.result(), executable, template, scratch)
        with _cache_lock:
            _cache[key] = compiled
            while len(_cache) > _REMEMBERED:
                _cache.popitem(last=False)
        return compiled


def _finish(lowered: Any, options: dict[str, Any]) -> Any:
    """Compile. The options only tune, so an XLA that does not know one does without."""
    try:
        return lowered.compile(options or None)
    except jax.errors.JaxRuntimeError as error:
        known = {name: value for name, value in options.items() if name not in str(error)}
        if known == options:
            raise
        return _finish(lowered, known)
