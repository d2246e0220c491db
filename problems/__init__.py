"""Built-in problems: five CEC suites, MW, DAS-CMOP, classic functions, a beam and trusses."""

from jaxswarm.problems.multiobjective.family import front_of
from jaxswarm.problems.registry import budget, describe, get, names

__all__ = ["budget", "describe", "front_of", "get", "names"]
