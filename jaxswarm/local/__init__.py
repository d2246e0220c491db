"""Local refinement by SQP, alone or after any algorithm."""

from jaxswarm.local.refined import Refined
from jaxswarm.local.refinement import Refinement, refine

__all__ = ["Refined", "Refinement", "refine"]
