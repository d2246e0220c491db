"""The command line's cache of compiled programs, in the user's own cache folder."""

import atexit
import contextlib
import os
import warnings

import jax
import platformdirs

from jaxswarm.run.devices import disk_cache


def turn_on() -> None:
    """Whole programs are kept where they can be, and otherwise by JAX's own cache.

    Both are run when they are loaded, so a folder that others can write to is not used.
    """
    folder = platformdirs.user_cache_path("jaxswarm")
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
            return
        disk_cache.keep_in(folder)
        if jax.config.values["jax_compilation_cache_dir"] is None:
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
            warnings.filterwarnings(
                "ignore", "Error (reading|writing) persistent compilation cache"
            )
            atexit.register(disk_cache.trim, folder)
