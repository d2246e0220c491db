"""What the user states: variables, functions, and problems written for other libraries."""

from jaxswarm.problem.definition import Problem

__all__ = ["Problem"]
