"""Built-in problems: CEC 2006, classic unconstrained functions, a welded beam and trusses."""

from jaxswarm.problems.registry import describe, get, names

__all__ = ["describe", "get", "names"]
