"""The devices, cores and memory at hand, and how a job's lanes are laid out on them."""

import functools
import math
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import psutil

# Coordinates in one tile: a few arrays of this size stay in a core's cache.
_CACHED_COORDINATES = 12_000
# Runs that branch go one at a time; this many tiles balance the cores without much dispatch.
_BRANCHING_TILES = 64
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def devices() -> tuple[Any, ...]:
    """Every local device, or the one that `jax.default_device` names."""
    chosen = jax.config.values.get("jax_default_device") or getattr(
        jax.config, "jax_default_device", None
    )
    if chosen is None:
        return tuple(jax.local_devices())
    return tuple(jax.local_devices(backend=chosen)) if isinstance(chosen, str) else (chosen,)


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def pool(purpose: str) -> ThreadPoolExecutor:
    """Threads that all calls share. XLA keeps a small loop on one core, so tiles need threads."""
    return ThreadPoolExecutor(max(cores(), 2) if purpose == "compile" else cores(), "jaxswarm")


def host_memory() -> int:
    """The bytes that a job may take on the host."""
    available = psutil.virtual_memory().available
    try:
        limit = int(_CONTAINER_LIMIT.read_text()) - psutil.Process().memory_info().rss
    except (OSError, ValueError):
        limit = available
    return min(available, limit) // 2


def device_memory(chosen: tuple[Any, ...]) -> int:
    """The bytes that a job may take on all of the devices together."""
    stats = chosen[0].memory_stats() if chosen[0].platform != "cpu" else None
    if not stats or "bytes_limit" not in stats:
        return host_memory()
    return len(chosen) * (stats["bytes_limit"] - stats.get("bytes_in_use", 0)) * 3 // 4


def workers(chosen: tuple[Any, ...]) -> int:
    """How many tiles run at the same time."""
    return cores() if len(chosen) == 1 and chosen[0].platform == "cpu" else 1


def tile_size(lanes: int, coordinates: int, branches: bool, chosen: tuple[Any, ...]) -> int:
    """Lanes in one call of the compiled program: on accelerators, all of them."""
    if len(chosen) > 1 or chosen[0].platform != "cpu":
        return math.ceil(lanes / len(chosen)) * len(chosen)
    if branches:
        return math.ceil(lanes / _BRANCHING_TILES)
    largest = max(1, min(_CACHED_COORDINATES // coordinates, math.ceil(lanes / cores())))

    def cost(size: int) -> int:
        # The busiest core's work, counting a tile's dispatch as one more lane.
        return math.ceil(math.ceil(lanes / size) / cores()) * (size + 1)

    return min(range(largest, largest // 2, -1), key=cost)
