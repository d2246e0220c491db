"""Classic functions on a box, at any number of variables. Each has the minimum value 0.

The domains of the first four are those of van den Bergh and Engelbrecht's GCPSO paper (Table I).
Differences such as 1 - cos are rewritten so that values near the minimum keep their digits.
"""

import itertools
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.problem import Problem
from jaxswarm.problem.variables import MAX_VARIABLES
from jaxswarm.support import checks

# Up to this size partial sums are written out, which fuses; above it, that compiles too slowly.
_UNROLLED_SUMS = 64


def _sphere(x: Array) -> Array:
    return jnp.sum(x**2)


def _quadric(x: Array) -> Array:
    if len(x) > _UNROLLED_SUMS:
        return jnp.sum(jnp.cumsum(x) ** 2)
    return jnp.asarray(sum(partial**2 for partial in itertools.accumulate(x)))


def _ackley(x: Array) -> Array:
    funnel = -20 * jnp.expm1(-0.2 * jnp.sqrt(jnp.mean(x**2)))
    ripple = -math.e * jnp.expm1(-2 * jnp.mean(jnp.sin(math.pi * x) ** 2))
    return funnel + ripple


def _rastrigin(x: Array) -> Array:
    return jnp.sum(x**2 + 20 * jnp.sin(math.pi * x) ** 2)


def _rosenbrock(x: Array) -> Array:
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def _griewank(x: Array) -> Array:
    return jnp.sum(x**2) / 4000 + (1 - jnp.prod(jnp.cos(x / np.sqrt(np.arange(1, len(x) + 1)))))


def _on_cube(
    objective: Callable[[Array], Array],
    half_width: float,
    dim: int,
    *,
    minimiser: float = 0.0,
    least_dim: int = 1,
) -> Problem:
    name = objective.__name__.lstrip("_")
    dim = checks.whole_number(f"dim of {name}", dim, least_dim, MAX_VARIABLES)
    upper = np.full(dim, half_width)
    best_x = np.full(dim, minimiser)
    return Problem(objective, -upper, upper, name=name, best_known=0.0, best_known_x=best_x)


def sphere(*, dim: int = 30) -> Problem:
    """Sum of squares."""
    return _on_cube(_sphere, 100.0, dim)


def quadric(*, dim: int = 30) -> Problem:
    """Sum of squared partial sums: unimodal, with strongly coupled variables."""
    return _on_cube(_quadric, 100.0, dim)


def ackley(*, dim: int = 30) -> Problem:
    """Rippled plateau with one deep funnel."""
    return _on_cube(_ackley, 30.0, dim)


def rastrigin(*, dim: int = 30) -> Problem:
    """Bowl with a local minimum near every integer point."""
    return _on_cube(_rastrigin, 5.12, dim)


def rosenbrock(*, dim: int = 30) -> Problem:
    """Narrow curved valley."""
    return _on_cube(_rosenbrock, 30.0, dim, minimiser=1.0, least_dim=2)


def griewank(*, dim: int = 30) -> Problem:
    """Wide bowl with shallow, coupled ripples."""
    return _on_cube(_griewank, 600.0, dim)


BUILDERS = (sphere, quadric, ackley, rastrigin, rosenbrock, griewank)
