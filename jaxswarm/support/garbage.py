"""Keeping Python's cycle collector out of work that makes many objects and little garbage."""

import contextlib
import gc
import threading
from collections.abc import Iterator

_lock = threading.Lock()


@contextlib.contextmanager
def uncollected() -> Iterator[None]:
    """Collections take a fifth of the time of tracing, and a tenth of that of importing JAX.

    The thread that paused them resumes them, so traces that overlap cannot hold them off for long.
    """
    with _lock:
        pauses = gc.isenabled()
        gc.disable()
    try:
        yield
    finally:
        if pauses:
            with _lock:
                gc.enable()
