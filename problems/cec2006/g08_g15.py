"""CEC 2006 problems g08 to g15."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.problem import Problem
from jaxswarm.problems.cec2006.definition import define


def g08() -> Problem:
    """Rippled ratio of sines, singular at x1 = 0."""

    def objective(x: Array) -> Array:  # Eq. 18
        x1, x2 = x
        return -(jnp.sin(2 * math.pi * x1) ** 3) * jnp.sin(2 * math.pi * x2) / (x1**3 * (x1 + x2))

    def ineq(x: Array) -> list[Array]:  # Eq. 19
        x1, x2 = x
        return [x1**2 - x2 + 1, 1 - x1 + (x2 - 4) ** 2]

    return define("g08", objective, [0, 0], [10, 10], ineq=ineq)


def g09() -> Problem:
    """Sixth-degree polynomial with four polynomial inequalities."""

    def objective(x: Array) -> Array:  # Eq. 20
        x1, x2, x3, x4, x5, x6, x7 = x
        return (
            (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2
            + 10 * x5**6 + 7 * x6**2 + x7**4 - 4 * x6 * x7 - 10 * x6 - 8 * x7
        )  # fmt: skip

    def ineq(x: Array) -> list[Array]:  # Eq. 21
        x1, x2, x3, x4, x5, x6, x7 = x
        return [
            -127 + 2 * x1**2 + 3 * x2**4 + x3 + 4 * x4**2 + 5 * x5,
            -282 + 7 * x1 + 3 * x2 + 10 * x3**2 + x4 - x5,
            -196 + 23 * x1 + x2**2 + 6 * x6**2 - 8 * x7,
            4 * x1**2 + x2**2 - 3 * x1 * x2 + 2 * x3**2 + 5 * x6 - 11 * x7,
        ]

    return define("g09", objective, [-10.0] * 7, [10.0] * 7, ineq=ineq)


def g10() -> Problem:
    """Heat exchanger: linear cost, badly scaled bilinear inequalities."""

    def objective(x: Array) -> Array:  # Eq. 22
        return x[0] + x[1] + x[2]

    def ineq(x: Array) -> list[Array]:
        x1, x2, x3, x4, x5, x6, x7, x8 = x
        return [
            -1 + 0.0025 * (x4 + x6),
            -1 + 0.0025 * (x5 + x7 - x4),
            -1 + 0.01 * (x8 - x5),
            -x1 * x6 + 833.33252 * x4 + 100 * x1 - 83333.333,
            -x2 * x7 + 1250 * x5 + x2 * x4 - 1250 * x4,
            -x3 * x8 + 1250000 + x3 * x5 - 2500 * x5,
        ]

    lower, upper = [100.0, 1000, 1000] + [10.0] * 5, [10000.0] * 3 + [1000.0] * 5
    return define("g10", objective, lower, upper, ineq=ineq)


def g11() -> Problem:
    """Point of a parabola nearest to (0, 1)."""

    def objective(x: Array) -> Array:  # Eq. 23
        x1, x2 = x
        return x1**2 + (x2 - 1) ** 2

    def eq(x: Array) -> Array:  # Eq. 24
        x1, x2 = x
        return x2 - x1**2

    return define("g11", objective, [-1, -1], [1, 1], eq=eq)


def g12() -> Problem:
    """Quadratic on 729 disjoint spheres."""

    def objective(x: Array) -> Array:  # Eq. 25
        x1, x2, x3 = x
        return -(100 - (x1 - 5) ** 2 - (x2 - 5) ** 2 - (x3 - 5) ** 2) / 100

    def ineq(x: Array) -> Array:
        # A point is in some sphere exactly when it is in the one with the nearest centre.
        d1, d2, d3 = x - jnp.clip(jnp.round(x), 1, 9)
        return d1**2 + d2**2 + d3**2 - 0.0625

    return define("g12", objective, [0, 0, 0], [10, 10, 10], ineq=ineq)


def g13() -> Problem:
    """Exponential of a product with three polynomial equalities."""

    def objective(x: Array) -> Array:  # Eq. 26
        x1, x2, x3, x4, x5 = x
        return jnp.exp(x1 * x2 * x3 * x4 * x5)

    def eq(x: Array) -> list[Array]:  # Eq. 27
        x1, x2, x3, x4, x5 = x
        return [
            x1**2 + x2**2 + x3**2 + x4**2 + x5**2 - 10,
            x2 * x3 - 5 * x4 * x5,
            x1**3 + x2**3 + 1,
        ]

    upper = [2.3, 2.3, 3.2, 3.2, 3.2]
    return define("g13", objective, [-bound for bound in upper], upper, eq=eq)


def g14() -> Problem:
    """Chemical equilibrium, undefined where any variable is 0."""
    c = [-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179]

    def objective(x: Array) -> Array:  # Eq. 28
        return jnp.sum(x * (np.array(c) + jnp.log(x / jnp.sum(x))))

    def eq(x: Array) -> list[Array]:  # Eq. 29
        x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
        return [
            x1 + 2 * x2 + 2 * x3 + x6 + x10 - 2,
            x4 + 2 * x5 + x6 + x7 - 1,
            x3 + x7 + x8 + 2 * x9 + x10 - 1,
        ]

    return define("g14", objective, [0.0] * 10, [10.0] * 10, eq=eq)


def g15() -> Problem:
    """Concave quadratic on the circle where a plane cuts a sphere."""

    def objective(x: Array) -> Array:  # Eq. 30
        x1, x2, x3 = x
        return 1000 - x1**2 - 2 * x2**2 - x3**2 - x1 * x2 - x1 * x3

    def eq(x: Array) -> list[Array]:  # Eq. 31
        x1, x2, x3 = x
        return [x1**2 + x2**2 + x3**2 - 25, 8 * x1 + 14 * x2 + 7 * x3 - 56]

    return define("g15", objective, [0, 0, 0], [10, 10, 10], eq=eq)
