"""Batched, compiled, differentiable particle swarm optimisation under constraints."""

from jaxswarm.problem import Problem

__all__ = ["Problem"]
