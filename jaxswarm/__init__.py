"""Batched, compiled, differentiable particle swarm optimisation under constraints."""

from jaxswarm import adapters, algorithms, local, parts
from jaxswarm.algorithm import Algorithm
from jaxswarm.problem import Problem
from jaxswarm.result import Result
from jaxswarm.run.ask_tell import AskTell
from jaxswarm.run.loop import unroll
from jaxswarm.run.minimize import minimize, sweep
from jaxswarm.run.solve import Solution, solve

__version__ = "0.1.0"

__all__ = [
    "Algorithm",
    "AskTell",
    "Problem",
    "Result",
    "Solution",
    "adapters",
    "algorithms",
    "local",
    "minimize",
    "parts",
    "solve",
    "sweep",
    "unroll",
]
