"""CEC 2006 problems g01 to g07."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.problem import Problem
from jaxswarm.problems.cec2006.definition import define


def g01() -> Problem:
    """Concave quadratic with nine linear inequalities."""

    def objective(x: Array) -> Array:  # Eq. 4
        x1, x2, x3, x4, *rest = x
        return 5 * (x1 + x2 + x3 + x4) - 5 * (x1**2 + x2**2 + x3**2 + x4**2) - sum(rest)

    def ineq(x: Array) -> list[Array]:  # Eq. 5
        x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, _ = x
        return [
            2 * x1 + 2 * x2 + x10 + x11 - 10,
            2 * x1 + 2 * x3 + x10 + x12 - 10,
            2 * x2 + 2 * x3 + x11 + x12 - 10,
            -8 * x1 + x10,
            -8 * x2 + x11,
            -8 * x3 + x12,
            -2 * x4 - x5 + x10,
            -2 * x6 - x7 + x11,
            -2 * x8 - x9 + x12,
        ]

    return define("g01", objective, [0.0] * 13, [1.0] * 9 + [100, 100, 100, 1], ineq=ineq)


def g02() -> Problem:
    """Keane's bump: very many local minima, singular at the origin."""
    n = 20

    def objective(x: Array) -> Array:  # Eq. 6
        cos2, index = jnp.cos(x) ** 2, np.arange(1.0, n + 1)
        return -jnp.abs((jnp.sum(cos2**2) - 2 * jnp.prod(cos2)) / jnp.sqrt(jnp.sum(index * x**2)))

    def ineq(x: Array) -> list[Array]:  # Eq. 7
        return [0.75 - jnp.prod(x), jnp.sum(x) - 7.5 * n]

    return define("g02", objective, [0.0] * n, [10.0] * n, ineq=ineq)


def g03() -> Problem:
    """Largest product on the unit sphere."""
    n = 10

    def objective(x: Array) -> Array:  # Eq. 8
        return -(math.sqrt(n) ** n) * jnp.asarray(math.prod(x))

    def eq(x: Array) -> Array:  # Eq. 9
        return jnp.sum(x**2) - 1

    return define("g03", objective, [0.0] * n, [1.0] * n, eq=eq)


def g04() -> Problem:
    """Himmelblau's quadratic with three two-sided constraints."""

    def objective(x: Array) -> Array:  # Eq. 10
        x1, _, x3, _, x5 = x
        return 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141

    def ineq(x: Array) -> list[Array]:  # Eq. 11
        x1, x2, x3, x4, x5 = x
        u = 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5
        v = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
        w = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
        return [u - 92, -u, v - 110, 90 - v, w - 25, 20 - w]

    return define("g04", objective, [78, 33, 27, 27, 27], [102, 45, 45, 45, 45], ineq=ineq)


def g05() -> Problem:
    """Cubic cost with three trigonometric equalities."""

    def objective(x: Array) -> Array:  # Eq. 12
        x1, x2, _, _ = x
        return 3 * x1 + 0.000001 * x1**3 + 2 * x2 + (0.000002 / 3) * x2**3

    def ineq(x: Array) -> list[Array]:  # Eq. 13
        _, _, x3, x4 = x
        return [-x4 + x3 - 0.55, -x3 + x4 - 0.55]

    def eq(x: Array) -> list[Array]:
        x1, x2, x3, x4 = x
        return [
            1000 * jnp.sin(-x3 - 0.25) + 1000 * jnp.sin(-x4 - 0.25) + 894.8 - x1,
            1000 * jnp.sin(x3 - 0.25) + 1000 * jnp.sin(x3 - x4 - 0.25) + 894.8 - x2,
            1000 * jnp.sin(x4 - 0.25) + 1000 * jnp.sin(x4 - x3 - 0.25) + 1294.8,
        ]

    lower, upper = [0, 0, -0.55, -0.55], [1200, 1200, 0.55, 0.55]
    return define("g05", objective, lower, upper, ineq=ineq, eq=eq)


def g06() -> Problem:
    """Cubic on a thin crescent between two circles."""

    def objective(x: Array) -> Array:  # Eq. 14
        x1, x2 = x
        return (x1 - 10) ** 3 + (x2 - 20) ** 3

    def ineq(x: Array) -> list[Array]:  # Eq. 15
        x1, x2 = x
        return [-((x1 - 5) ** 2) - (x2 - 5) ** 2 + 100, (x1 - 6) ** 2 + (x2 - 5) ** 2 - 82.81]

    return define("g06", objective, [13, 0], [100, 100], ineq=ineq)


def g07() -> Problem:
    """Convex quadratic with six of eight inequalities active."""

    def objective(x: Array) -> Array:  # Eq. 16
        x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
        return (
            x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2 + (x3 - 10) ** 2
            + 4 * (x4 - 5) ** 2 + (x5 - 3) ** 2 + 2 * (x6 - 1) ** 2 + 5 * x7**2
            + 7 * (x8 - 11) ** 2 + 2 * (x9 - 10) ** 2 + (x10 - 7) ** 2 + 45
        )  # fmt: skip

    def ineq(x: Array) -> list[Array]:  # Eq. 17
        x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
        return [
            -105 + 4 * x1 + 5 * x2 - 3 * x7 + 9 * x8,
            10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
            -8 * x1 + 2 * x2 + 5 * x9 - 2 * x10 - 12,
            3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
            5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
            x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
            0.5 * (x1 - 8) ** 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
            -3 * x1 + 6 * x2 + 12 * (x9 - 8) ** 2 - 7 * x10,
        ]

    return define("g07", objective, [-10.0] * 10, [10.0] * 10, ineq=ineq)
