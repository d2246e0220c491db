"""Local refinement by SQP, alone or after any algorithm."""

from typing import Any

from jaxswarm.local.refinement import Refinement, refine

Refined: Any  # An algorithm, and so built on this folder. `jaxswarm/__init__.py` sets it.

__all__ = ["Refined", "Refinement", "refine"]
