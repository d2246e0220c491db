"""Local refinement by SQP, alone or after any algorithm."""

import importlib
from typing import Any

from jaxswarm.local.refinement import Refinement, refine

__all__ = ["Refined", "Refinement", "refine"]


def __getattr__(name: str) -> Any:
    """`Refined` is public here, though as an algorithm it is built on this folder."""
    if name != "Refined":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module("jaxswarm.algorithms.refined").Refined
