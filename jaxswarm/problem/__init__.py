"""What the user states: variables and functions."""

from jaxswarm.problem.definition import Problem

__all__ = ["Problem"]
