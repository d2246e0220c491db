"""CEC 2006 problems g20 to g24."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.problem import Problem
from jaxswarm.problems.cec2006.definition import define


def g20() -> Problem:
    """Two-phase blending with 14 equalities and no known feasible point."""
    # Table 2. The second twelve rows of a and b repeat the first twelve.
    a = [0.0693, 0.0577, 0.05, 0.2, 0.26, 0.55, 0.06, 0.1, 0.12, 0.18, 0.1, 0.09]
    b = [44.094, 58.12, 58.12, 137.4, 120.9, 170.9, 62.501, 84.94, 133.425, 82.507, 46.07, 60.097]
    c = [123.7, 31.7, 45.7, 14.7, 84.7, 27.7, 49.7, 7.1, 2.1, 17.7, 0.85, 0.64]
    d = [31.244, 36.12, 34.784, 92.7, 82.7, 91.6, 56.708, 82.7, 80.8, 64.517, 49.4, 49.1]
    e = [0.1, 0.3, 0.4, 0.3, 0.6, 0.3]
    k = 0.7302 * 530 * 14.7 / 40

    def objective(x: Array) -> Array:  # Eq. 41
        return jnp.sum(np.array(a) * (x[:12] + x[12:]))

    def ineq(x: Array) -> Array:  # Eq. 42
        both = x[:12] + x[12:]
        return jnp.concatenate([both[:3], both[6:9]]) / (jnp.sum(x) + np.array(e))

    def eq(x: Array) -> Array:
        u, v = x[:12] / np.array(b), x[12:] / np.array(b)
        balances = v / jnp.sum(v) - np.array(c) * u / (40 * jnp.sum(u))
        totals = jnp.stack([jnp.sum(x) - 1, jnp.sum(x[:12] / np.array(d)) + k * jnp.sum(v) - 1.671])
        return jnp.concatenate([balances, totals])

    return define("g20", objective, [0.0] * 24, [10.0] * 24, ineq=ineq, eq=eq)


def _first_variable(x: Array) -> Array:  # Eqs. 43 and 45
    return x[0]


def g21() -> Problem:
    """Small heat exchanger network with five equalities."""

    def ineq(x: Array) -> Array:  # Eq. 44
        return -x[0] + 35 * x[1] ** 0.6 + 35 * x[2] ** 0.6

    def eq(x: Array) -> list[Array]:
        _, x2, x3, x4, x5, x6, x7 = x
        return [
            -300 * x3 + 7500 * x5 - 7500 * x6 - 25 * x4 * x5 + 25 * x4 * x6 + x3 * x4,
            100 * x2 + 155.365 * x4 + 2500 * x7 - x2 * x4 - 25 * x4 * x7 - 15536.5,
            -x5 + jnp.log(-x4 + 900),
            -x6 + jnp.log(x4 + 300),
            -x7 + jnp.log(-2 * x4 + 700),
        ]

    lower, upper = [0, 0, 0, 100, 6.3, 5.9, 4.5], [1000, 40, 40, 300, 6.7, 6.4, 6.25]
    return define("g21", _first_variable, lower, upper, ineq=ineq, eq=eq)


def g22() -> Problem:
    """Heat exchanger network with 19 badly scaled equalities."""

    def ineq(x: Array) -> Array:  # Eq. 46
        return -x[0] + x[1] ** 0.6 + x[2] ** 0.6 + x[3] ** 0.6

    def eq(x: Array) -> list[Array]:
        _, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, *rest = x
        x13, x14, x15, x16, x17, x18, x19, x20, x21, x22 = rest
        return [
            x5 - 1e5 * x8 + 1e7,
            x6 + 1e5 * x8 - 1e5 * x9,
            x7 + 1e5 * x9 - 5e7,
            x5 + 1e5 * x10 - 3.3e7,
            x6 + 1e5 * x11 - 4.4e7,
            x7 + 1e5 * x12 - 6.6e7,
            x5 - 120 * x2 * x13,
            x6 - 80 * x3 * x14,
            x7 - 40 * x4 * x15,
            x8 - x11 + x16,
            x9 - x12 + x17,
            -x18 + jnp.log(x10 - 100),
            -x19 + jnp.log(-x8 + 300),
            -x20 + jnp.log(x16),
            -x21 + jnp.log(-x9 + 400),
            -x22 + jnp.log(x17),
            -x8 - x10 + x13 * x18 - x13 * x19 + 400,
            x8 - x9 - x11 + x14 * x20 - x14 * x21 + 400,
            x9 - x12 - 4.60517 * x15 + x15 * x22 + 100,
        ]

    lower = [0.0] * 7 + [100, 100, 100.01, 100, 100, 0, 0, 0, 0.01, 0.01] + [-4.7] * 5
    upper = [2e4, 1e6, 1e6, 1e6, 4e7, 4e7, 4e7, 299.99, 399.99, 300, 400, 600]
    upper += [500, 500, 500, 300, 400] + [6.25] * 5
    return define("g22", _first_variable, lower, upper, ineq=ineq, eq=eq)


def g23() -> Problem:
    """Pooling: linear profit, bilinear quality constraints."""

    def objective(x: Array) -> Array:  # Eq. 47
        x1, x2, _, _, x5, x6, x7, x8, _ = x
        return -9 * x5 - 15 * x8 + 6 * x1 + 16 * x2 + 10 * (x6 + x7)

    def ineq(x: Array) -> list[Array]:  # Eq. 48
        _, _, x3, x4, x5, x6, x7, x8, x9 = x
        return [x9 * x3 + 0.02 * x6 - 0.025 * x5, x9 * x4 + 0.02 * x7 - 0.015 * x8]

    def eq(x: Array) -> list[Array]:
        x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
        return [
            x1 + x2 - x3 - x4,
            0.03 * x1 + 0.01 * x2 - x9 * (x3 + x4),
            x3 + x6 - x5,
            x4 + x7 - x8,
        ]

    lower, upper = [0.0] * 8 + [0.01], [300, 300, 100, 200, 100, 300, 100, 200, 0.03]
    return define("g23", objective, lower, upper, ineq=ineq, eq=eq)


def g24() -> Problem:
    """Linear objective on two disconnected regions."""

    def objective(x: Array) -> Array:  # Eq. 49
        return -x[0] - x[1]

    def ineq(x: Array) -> list[Array]:  # Eq. 50
        x1, x2 = x
        return [
            -2 * x1**4 + 8 * x1**3 - 8 * x1**2 + x2 - 2,
            -4 * x1**4 + 32 * x1**3 - 88 * x1**2 + 96 * x1 + x2 - 36,
        ]

    return define("g24", objective, [0, 0], [3, 4], ineq=ineq)
