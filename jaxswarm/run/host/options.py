"""How an untraceable problem's functions are called."""

import dataclasses
import os
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from jaxswarm.support import checks

ON_ERROR = ("raise", "skip")
MAX_PROCESSES = 1024  # each has its own interpreter and pipes


@dataclasses.dataclass(frozen=True)
class Calling:
    """The options of `minimize` with these names, checked."""

    workers: int | Executor | None = None
    on_error: str = "raise"
    call_timeout: float | None = None
    log: Path | None = None

    @property
    def may_fail(self) -> bool:
        """Whether a call can end without values, and the search go on."""
        return self.on_error == "skip" or self.call_timeout is not None

    def given(self) -> list[str]:
        """The names of the options that are not at their defaults."""
        return [f.name for f in dataclasses.fields(self) if getattr(self, f.name) != f.default]


def read_calling(
    workers: Any = None,
    on_error: Any = "raise",
    call_timeout: Any = None,
    log: str | os.PathLike[str] | None = None,
) -> Calling:
    if hasattr(workers, "get_executor"):  # a Dask client
        workers = workers.get_executor(pure=False)
    if workers is not None and not isinstance(workers, Executor):
        try:
            workers = checks.whole_number("workers", workers, 1, MAX_PROCESSES)
        except TypeError:
            raise TypeError(
                "workers must be a number of processes or a concurrent.futures.Executor; "
                f"got {workers!r}"
            ) from None
    if call_timeout is not None:
        checks.number("call_timeout", call_timeout, least=1e-3)
    path = None if log is None else Path(log).expanduser()
    return Calling(workers, checks.lookup(on_error, ON_ERROR, "on_error"), call_timeout, path)
