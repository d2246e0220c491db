"""Keeping compiled programs on disk, for a caller that asks for it."""

import atexit
import os
import warnings
from pathlib import Path

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

from jaxswarm.run.devices import disk_cache


def enable_cache(folder: str | os.PathLike[str] | None = None) -> None:
    """Keep compiled programs on disk, as the command line does, so that a new process loads them.

    What cannot be kept whole goes to JAX's own cache, which is pointed at the same folder unless it
    has one. Programs are run when loaded, so a folder that others can write to is not used.

    Args:
        folder: Where to keep them, by default in your cache folder. They go in a subfolder of their
            own, in which the least recently used files above 256 MB are deleted.

    Example:
        >>> jsw.enable_cache("kept")
        >>> Path("kept/jaxswarm-programs").is_dir()
        True
    """
    base = platformdirs.user_cache_path("jaxswarm")
    path = base if folder is None else Path(folder).expanduser().resolve() / "jaxswarm-programs"
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
        if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
            raise PermissionError("others can write to it")
    except OSError as error:
        warnings.warn(f"no programs are kept in {path}: {error}", UserWarning, stacklevel=2)
        return
    disk_cache.keep_in(path)
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(path))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        compilation_cache.reset_cache()  # JAX looks for a folder only at its first compilation
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
        atexit.register(disk_cache.trim, path)
