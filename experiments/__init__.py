"""Studies: many algorithms on many problems, with statistics, a report and resumption."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxswarm.experiments.api.results import Results, report
    from jaxswarm.experiments.api.study import Study, grid

__all__ = ["Results", "Study", "grid", "report"]

_HOMES = {"Results": "results", "report": "results", "Study": "study", "grid": "study"}


def __getattr__(name: str) -> Any:
    # On demand, so that the command line does not wait for libraries that a command never uses.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.api.{_HOMES[name]}"), name)
