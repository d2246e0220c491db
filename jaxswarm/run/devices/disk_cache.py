"""Compiled programs in a folder, for a caller that asks for it. The library itself never does.

JAX's own cache is found by the lowered program, and tracing and lowering take a third of a first
call. This one is found by what the problem computes, so a hit skips those too.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from jaxswarm.support import storage

Made = TypeVar("Made")

MAX_BYTES = 256 * 2**20  # a few hundred programs; the least recently used go first
_SUFFIX = ".program"
_folder: Path | None = None


def keep_in(folder: Path | None) -> None:
    """Use `folder` from now on, or no folder."""
    global _folder
    _folder = folder


def is_on() -> bool:
    return _folder is not None


@functools.cache
def _surroundings() -> str:
    """All that decides a program beside its key."""
    package = Path(__file__).parents[2]
    folders = (path for path in package.iterdir() if path.is_dir() and path.name != "experiments")
    sources = sorted(path for folder in folders for path in folder.resolve().rglob("*.py"))
    code = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    versions = (sys.version, jax.__version__, jaxlib.__version__, np.__version__)
    return repr((code, flags, versions))


def target(device: Any) -> tuple[str, ...]:
    """What machine code for `device` belongs to. A card's serves any host, and one CUDA."""
    if device.platform != "cpu":
        return device.device_kind, device.client.platform_version
    processor = platform.processor()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        processor = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return platform.machine(), processor


def _path(key: str | None) -> Path | None:
    if _folder is None or key is None:
        return None
    return _folder / f"{hashlib.sha256((_surroundings() + key).encode()).hexdigest()}{_SUFFIX}"


def load(key: str | None, restore: Callable[[Any], Made]) -> Made | None:
    """`restore` of what was saved under `key`. A damaged file counts as none."""
    if (path := _path(key)) is None:
        return None
    try:
        content = path.read_bytes()
        digest, data = content[:32], content[32:]
        if hashlib.sha256(data).digest() != digest:
            return None
        if b"lapack" in data:  # JAX loads those routines only when it lowers a call of one
            jax.jit(jax.numpy.linalg.qr).lower(np.eye(2, dtype=np.float32))
        made = restore(pickle.loads(data))
    except Exception:  # whatever is wrong with it, compiling again is right
        return None
    with contextlib.suppress(OSError):
        path.touch()
    return made


def save(key: str | None, describe: Callable[[], Any]) -> None:
    """Keep what `describe` gives, if the folder and the program allow it."""
    if (path := _path(key)) is not None:
        with contextlib.suppress(OSError, ValueError, TypeError, RuntimeError, pickle.PickleError):
            data = pickle.dumps(describe())
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            storage.write_atomic(path, hashlib.sha256(data).digest() + data)
            trim(path.parent)


def trim(folder: Path) -> None:
    """Delete the least recently used files above the limit."""
    with contextlib.suppress(OSError):
        files = [(path.stat(), path) for path in folder.iterdir() if path.is_file()]
        total = 0
        for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
            total += status.st_size
            if total > MAX_BYTES:
                path.unlink()


def jit_to_save(function: Callable[..., Any]) -> Any:
    """`jax.jit` under a new name. What JAX loads from its own cache is saved without its code."""

    def renamed(*arguments: Any) -> Any:
        return function(*arguments)

    renamed.__name__ = f"program_{secrets.token_hex(8)}"
    return jax.jit(renamed)


def frozen(compiled: Any) -> tuple[bytes, Any]:
    """A compiled function as data, less the structure of its arguments, which may hold code."""
    code, _, outputs = serialize_executable.serialize(compiled)
    return code, outputs


def thawed(data: tuple[bytes, Any], arguments: tuple[Any, ...], device: Any) -> Any:
    """The inverse of `frozen`, for a function of arguments like these."""
    return serialize_executable.deserialize_and_load(
        data[0], jax.tree.structure((arguments, {})), data[1], device.client, [device]
    )
