"""Compiling a job into a program that fits in memory."""

import contextlib
import copy
import dataclasses
import functools
import math
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxswarm.core import forms, loop, one_kernel
from jaxswarm.core.own_code import own_code
from jaxswarm.problem import calls
from jaxswarm.run import batch, compiling, disk_cache, machine
from jaxswarm.run.job import Job
from jaxswarm.run.recheck import check_stand_ins
from jaxswarm.support import garbage, precision

_SPLIT_KERNELS_FROM = 100_000  # coordinates in a tile, if cores would be idle


@dataclasses.dataclass
class _Compiled:
    begin: Any
    advance: Any
    template: loop.Run  # the shapes of a tile's state
    scratch: int  # bytes that one call needs beside its state
    takes_turns: bool  # see `machine.lapack_turns`

    def frozen(self) -> Any:
        return (
            disk_cache.frozen(self.begin),
            disk_cache.frozen(self.advance),
            self.template,
            self.scratch,
            self.takes_turns,
        )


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


def block_of(job: Job) -> int:
    """The steps that go together on the platform that is being compiled for."""
    if not forms.is_accelerator():
        return 1
    return loop.block_length(job.algorithms[0], job.max_evals, len(job.marks()))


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
        available, platform = machine.device_memory(devices), forms.chosen() or devices[0].platform
        while True:
            self.tile = tile
            self.devices = devices if tile % len(devices) == 0 else devices[:1]
            with precision.full_products(), forms.for_platform(platform):
                self.compiled = self._compiled()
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

    def begin(self, algorithms: Any, keys: np.ndarray) -> loop.Run:
        return self.compiled.begin(algorithms, keys, self.problem, self.start)

    def advance(self, algorithms: Any, runs: loop.Run, steps: int, until: int) -> tuple[Any, Any]:
        integer = precision.integer().type
        arguments = (algorithms, runs, self.problem, integer(steps), integer(until))
        try:
            with machine.lapack_turns() if self.compiled.takes_turns else contextlib.nullcontext():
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

    def _joins_kernels(self) -> bool:
        """The runs of an algorithm that branches go one by one, so its kernels are tiny."""
        in_turn = machine.is_one_cpu(self.devices) and self.job.algorithms[0].branches
        return one_kernel.IS_NEEDED and in_turn

    def _options(self) -> dict[str, Any]:
        if self.devices[0].platform != "cpu":
            return {}
        if jax.config.values.get("jax_disable_most_optimizations"):
            return compiling.UNOPTIMISED
        if self.job.algorithms[0].seeks_front:
            return compiling.WIDE_VECTORS | compiling.ALL_PAIRS
        if self.job.algorithms[0].branches:
            return compiling.WIDE_VECTORS | compiling.SMALL_KERNELS
        idle = math.ceil(self.job.lanes / self.tile) * len(self.devices) < machine.cores()
        coordinates = self.tile * self.problem.dim * self.job.algorithms[0].batch
        split = idle and coordinates >= _SPLIT_KERNELS_FROM
        return compiling.WIDE_VECTORS | ({} if split else compiling.WHOLE_KERNELS)

    def _compiled(self) -> _Compiled:
        job, lockstep = self.job, self.job.in_lockstep
        arguments = (*job.lane_inputs(np.zeros(self.tile, int)), self.problem, self.start)
        marks = own_code(job.algorithms[0], self.problem)
        key = (
            *self._options().items(),
            lockstep,
            job.keep_positions,
            block_of(job),
            self._joins_kernels(),
            self.devices,
            forms.chosen(),
            marks and marks.key,
        )

        def make() -> _Compiled:
            text = None if marks else self._text(arguments, key)
            compiled = disk_cache.load(text, lambda data: self._thawed(data, arguments))
            if compiled is None:
                compiled = self._compile(arguments, lockstep, is_saved=text is not None)
                disk_cache.save(text, compiled.frozen)
            return compiled

        return compiling.remembered((key, compiling.signature(arguments)), make)

    def _text(self, arguments: tuple[Any, ...], settings: Any) -> str | None:
        """The program's key for other processes, if it has one."""
        if (
            not disk_cache.is_on()
            or len(self.devices) > 1
            or not (text := self.problem.computation.text)
        ):
            return None
        structure, *rest = compiling.signature(arguments)
        # The problem's computation stands in its structure by its address.
        described = repr((settings, self.devices[0].device_kind, rest, structure))
        return described.replace(repr(self.problem.computation), text)

    def _thawed(self, data: Any, arguments: tuple[Any, ...]) -> _Compiled:
        begin, advance, template, *rest = data
        runs = (arguments[0], template, self.problem, 0, 0)
        return _Compiled(
            disk_cache.thawed(begin, arguments), disk_cache.thawed(advance, runs), template, *rest
        )

    def _compile(self, arguments: tuple[Any, ...], lockstep: bool, is_saved: bool) -> _Compiled:
        problem, algorithms = self.job.problem, arguments[0]
        for role, function in zip(calls.ROLES, problem.functions, strict=True):
            corner = problem.unflatten(
                np.nan_to_num(problem.lower, neginf=0).astype(self.job.precision)
            )
            calls.check_indices(role, function, corner, problem.args)
        check_stand_ins(problem)
        jitted: Any = disk_cache.jit_to_save if is_saved else jax.jit
        on_cpu = self.devices[0].platform == "cpu"
        mesh = Mesh(np.array(self.devices), ("runs",)) if len(self.devices) > 1 else None
        lanes = None if mesh is None else NamedSharding(mesh, PartitionSpec("runs"))
        if lanes is not None:  # or an empty array would come back unsharded, and be refused
            jitted = functools.partial(jitted, out_shardings=lanes)
        # New function objects each time, or JAX would reuse its own, possibly stale, traces.
        begin = functools.partial(batch.begin, lockstep=lockstep)
        advance = functools.partial(
            batch.advance,
            lockstep=lockstep,
            block=block_of(self.job),
            joins_kernels=self._joins_kernels(),
            positions=self.job.keep_positions,
        )
        with garbage.uncollected():
            opening = jitted(batch.sharded(begin, mesh, 4)).trace(*arguments)
            template = jax.tree.map(
                lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=lanes),
                opening.out_info,
            )
            count = precision.integer().type(0)
            lowered = jitted(batch.sharded(advance, mesh, 5)).lower(
                algorithms, template, self.problem, count, count
            )
            advancing = compiling.submit(lowered, self._options())
        beginning = compiling.submit(opening.lower(), compiling.UNOPTIMISED if on_cpu else {})
        executable = advancing.result()
        scratch = getattr(executable.memory_analysis(), "temp_size_in_bytes", 0) * len(self.devices)
        may_call_lapack = on_cpu and self.problem.computation.has_linear_algebra
        takes_turns = may_call_lapack and machine.shares_out_lapack(executable)
        return _Compiled(beginning.result(), executable, template, scratch, takes_turns)
