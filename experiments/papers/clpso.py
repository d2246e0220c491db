"""The unrotated functions of the CLPSO paper, and the start that it gives a swarm (Table II)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.algorithms.baselines.clpso import Clpso
from jaxswarm.problem import Problem
from jaxswarm.problems.classic import functions

# The upper bound of each box, and that of the starting points.
_RANGES = {
    "sphere": (100, 50),
    "rosenbrock": (2.048, 2.048),
    "ackley": (32.768, 16),
    "griewank": (600, 200),
    "weierstrass": (0.5, 0.2),
    "rastrigin": (5.12, 2),
    "stepped_rastrigin": (5.12, 2),
    "schwefel": (500, 500),
}


def problem(function: str, dim: int) -> Problem:
    upper = np.full(dim, float(_RANGES[function][0]))
    return Problem(getattr(functions, function), -upper, upper, name=function, best_known=0.0)


class OffCentre(Clpso):
    """It starts in a part of the box, so that an optimum in the centre gives it no advantage."""

    def start(self, position: jax.Array, context: Any) -> Any:
        bounds, starts = np.array(list(_RANGES.values())).T
        highest = jnp.asarray(starts)[jnp.argmin(jnp.abs(context.upper[0] - bounds))]
        share = (highest - context.lower) / (context.upper - context.lower)
        return super().start(context.lower + share * (position - context.lower), context)
