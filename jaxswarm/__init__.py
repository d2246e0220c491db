"""Batched, compiled, differentiable particle swarm optimisation under constraints."""

from jaxswarm.support.garbage import uncollected as _uncollected

with _uncollected():
    from jaxswarm import adapters, algorithms, local, parts
    from jaxswarm.core.algorithm import Algorithm
    from jaxswarm.core.unroll import unroll
    from jaxswarm.fronts import Front, Fronts
    from jaxswarm.implicit.solve import Solution, solve
    from jaxswarm.problem import Problem
    from jaxswarm.result import Result
    from jaxswarm.run.host.ask_tell import AskTell
    from jaxswarm.run.minimize import minimize, sweep
    from jaxswarm.run.pareto import pareto

__version__ = "0.2.0"

__all__ = [
    "Algorithm",
    "AskTell",
    "Front",
    "Fronts",
    "Problem",
    "Result",
    "Solution",
    "adapters",
    "algorithms",
    "local",
    "minimize",
    "pareto",
    "parts",
    "solve",
    "sweep",
    "unroll",
]
