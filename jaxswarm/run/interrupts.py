"""Putting off Ctrl-C while records are made to agree."""

import contextlib
import signal
import threading
from collections.abc import Iterator


class _Deferral:
    """Ctrl-C as Python's own handler gives it, except that it waits while a block is `entered`."""

    entered, heard = 0, False

    def hear(self, *_: object) -> None:
        if not self.entered:
            raise KeyboardInterrupt
        self.heard = True

    def __enter__(self) -> None:
        self.entered += 1

    def __exit__(self, *_: object) -> None:
        self.entered -= 1
        if self.heard and not self.entered:
            self.heard = False
            raise KeyboardInterrupt


_deferral = _Deferral()


def _hears() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextlib.contextmanager
def listening() -> Iterator[None]:
    """Let `uninterrupted` work. Changing the handler each time would cost more than a step."""
    if not _hears() or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _deferral.hear)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def uninterrupted() -> contextlib.AbstractContextManager[None]:
    """Put off Ctrl-C until the block ends. Only the main thread hears it at all."""
    return _deferral if _hears() else contextlib.nullcontext()
