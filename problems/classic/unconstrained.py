"""Classic functions on a box, at any number of variables. Each has the minimum value 0.

The domains of the first four are those of van den Bergh and Engelbrecht's GCPSO paper (Table I).
"""

from collections.abc import Callable

import numpy as np
from jax import Array

from jaxswarm.problem import Problem
from jaxswarm.problem.variables.layout import MAX_VARIABLES
from jaxswarm.problems.classic import functions
from jaxswarm.support import checks


def _on_cube(
    objective: Callable[[Array], Array],
    half_width: float,
    dim: int,
    *,
    minimiser: float = 0.0,
    least_dim: int = 1,
) -> Problem:
    name = objective.__name__
    dim = checks.whole_number(f"dim of {name}", dim, least_dim, MAX_VARIABLES)
    upper = np.full(dim, half_width)
    best_x = np.full(dim, minimiser)
    return Problem(objective, -upper, upper, name=name, best_known=0.0, best_known_x=best_x)


def sphere(*, dim: int = 30) -> Problem:
    """Sum of squares."""
    return _on_cube(functions.sphere, 100.0, dim)


def quadric(*, dim: int = 30) -> Problem:
    """Sum of squared partial sums: unimodal, with strongly coupled variables."""
    return _on_cube(functions.quadric, 100.0, dim)


def ackley(*, dim: int = 30) -> Problem:
    """Rippled plateau with one deep funnel."""
    return _on_cube(functions.ackley, 30.0, dim)


def rastrigin(*, dim: int = 30) -> Problem:
    """Bowl with a local minimum near every integer point."""
    return _on_cube(functions.rastrigin, 5.12, dim)


def rosenbrock(*, dim: int = 30) -> Problem:
    """Narrow curved valley."""
    return _on_cube(functions.rosenbrock, 30.0, dim, minimiser=1.0, least_dim=2)


def griewank(*, dim: int = 30) -> Problem:
    """Wide bowl with shallow, coupled ripples."""
    return _on_cube(functions.griewank, 600.0, dim)


BUILDERS = (sphere, quadric, ackley, rastrigin, rosenbrock, griewank)
