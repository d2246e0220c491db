"""Batched, compiled, differentiable particle swarm optimisation under constraints."""

from jaxswarm.support.garbage import uncollected as _uncollected

with _uncollected():
    from jaxswarm import adapters, algorithms, local, parts
    from jaxswarm.api.ask_tell import AskTell
    from jaxswarm.api.cache import enable_cache
    from jaxswarm.api.contract import check_algorithm
    from jaxswarm.api.minimize import minimize, sweep
    from jaxswarm.api.pareto import pareto
    from jaxswarm.core.algorithm import Algorithm
    from jaxswarm.core.unroll import unroll
    from jaxswarm.implicit.solve import Solution, solve
    from jaxswarm.problem import Problem
    from jaxswarm.results.fronts import Front, Fronts
    from jaxswarm.results.result import Result
    from jaxswarm.support import version as _version

__version__ = _version.VERSION
local.Refined = algorithms.refined.Refined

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
    "check_algorithm",
    "enable_cache",
    "local",
    "minimize",
    "pareto",
    "parts",
    "solve",
    "sweep",
    "unroll",
]
