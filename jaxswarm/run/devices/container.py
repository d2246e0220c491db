"""The limits that Linux's control groups put on this process, as in Docker, Kubernetes or Slurm.

A group is bound by its own limit and by those of all groups above it, in version 1 or 2.
"""

import contextlib
import functools
import math
from pathlib import Path, PurePosixPath

ROOT = Path("/")

# The files of the limit and the usage, and the entry in memory.stat for cache that can be dropped.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


@functools.cache
def _groups(root: Path, controller: str) -> list[Path]:
    """The folders of this process's group and of those above it."""
    mount = root / "sys/fs/cgroup"
    found = [mount, mount / controller]
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = PurePosixPath(name.lstrip("/"))
                for base in (mount / controllers, mount / controller):
                    found += [base / above for above in (group, *group.parents)]
    return [folder for folder in dict.fromkeys(found) if folder.is_dir()]


def free_memory() -> float:
    """The bytes that are left under the tightest limit; infinite without one."""
    free = math.inf
    for group in _groups(ROOT, "memory"):
        for limit_file, usage_file, cache in _MEMORY_FILES:
            with contextlib.suppress(IndexError, ValueError):  # no such file, or "max"
                limit = int(_words(group / limit_file)[0])
                used, stat = _words(group / usage_file) or ["0"], _words(group / "memory.stat")
                droppable = int(stat[stat.index(cache) + 1]) if cache in stat else 0
                free = min(free, max(0, limit - int(used[0]) + droppable))
    return free


def cpu_quota() -> float:
    """How many cores' worth of time the tightest quota allows; infinite without one."""
    return _cpu_quota(ROOT)


@functools.cache
def _cpu_quota(root: Path) -> float:
    quotas = [math.inf]
    for group in _groups(root, "cpu"):
        words = _words(group / "cpu.max")
        words = words or _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            quotas.append(int(words[0]) / int(words[1]))
    return min(quotas)
