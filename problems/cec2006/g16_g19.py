"""CEC 2006 problems g16 to g19."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.problem import Problem
from jaxswarm.problems.cec2006.definition import define

# The limits on y1 to y17 that make up g16's constraints 5 to 38.
_G16_LIMITS = (
    (213.1, 405.23), (17.505, 1053.6667), (11.275, 35.03), (214.228, 665.585), (7.458, 584.463),
    (0.961, 265.916), (1.612, 7.046), (0.146, 0.222), (107.99, 273.366), (922.693, 1286.105),
    (926.832, 1444.046), (18.766, 537.141), (1072.163, 3247.039), (8961.448, 26844.086),
    (0.063, 0.386), (71084.33, 140000.0), (2802713.0, 12146108.0),
)  # fmt: skip


def _g16_process(x: Array) -> tuple[Array, list[Array]]:
    """Return g16's objective and constraints, which share the quantities of Eq. 34."""
    x1, x2, x3, x4, x5 = x
    y1 = x2 + x3 + 41.6
    c1 = 0.024 * x4 - 4.62
    y2 = 12.5 / c1 + 12
    c2 = 0.0003535 * x1**2 + 0.5311 * x1 + 0.08705 * y2 * x1
    c3 = 0.052 * x1 + 78 + 0.002377 * y2 * x1
    y3 = c2 / c3
    y4 = 19 * y3
    c4 = 0.04782 * (x1 - y3) + 0.1956 * (x1 - y3) ** 2 / x2 + 0.6376 * y4 + 1.594 * y3
    c5 = 100 * x2
    c6 = x1 - y3 - y4
    c7 = 0.950 - c4 / c5
    y5 = c6 * c7
    y6 = x1 - y5 - y4 - y3
    c8 = (y5 + y4) * 0.995
    y7 = c8 / y1
    y8 = c8 / 3798
    c9 = y7 - 0.0663 * y7 / y8 - 0.3153
    y9 = 96.82 / c9 + 0.321 * y1
    y10 = 1.29 * y5 + 1.258 * y4 + 2.29 * y3 + 1.71 * y6
    y11 = 1.71 * x1 - 0.452 * y4 + 0.580 * y3
    c10 = 12.3 / 752.3
    c11 = (1.75 * y2) * (0.995 * x1)
    c12 = 0.995 * y10 + 1998
    y12 = c10 * x1 + c11 / c12
    y13 = c12 - 1.75 * y2
    y14 = 3623 + 64.4 * x2 + 58.4 * x3 + 146312 / (y9 + x5)
    c13 = 0.995 * y10 + 60.8 * x2 + 48 * x4 - 0.1121 * y14 - 5095
    y15 = y13 / c13
    y16 = 148000 - 331000 * y15 + 40 * y13 - 61 * y15 * y13
    c14 = 2324 * y10 - 28740000 * y2
    y17 = 14130000 - 1328 * y10 - 531 * y11 + c14 / c12
    c15 = y13 / y15 - y13 / 0.52
    c16 = 1.104 - 0.72 * y15
    c17 = y9 + x5

    fun = (  # Eq. 32
        0.000117 * y14 + 0.1365 + 0.00002358 * y13 + 0.000001502 * y16 + 0.0321 * y12
        + 0.004324 * y5 + 0.0001 * c15 / c16 + 37.48 * y2 / c12 - 0.0000005843 * y17
    )  # fmt: skip
    ineq = [  # Eq. 33
        (0.28 / 0.72) * y5 - y4,
        x3 - 1.5 * x2,
        3496 * y2 / c12 - 21,
        110.6 + y1 - 62212 / c17,
    ]
    ys = (y1, y2, y3, y4, y5, y6, y7, y8, y9, y10, y11, y12, y13, y14, y15, y16, y17)
    for y, (least, most) in zip(ys, _G16_LIMITS, strict=True):
        ineq += [least - y, y - most]
    return fun, ineq


def g16() -> Problem:
    """Process model with 38 inequalities on its intermediate quantities."""

    def objective(x: Array) -> Array:
        return _g16_process(x)[0]

    def ineq(x: Array) -> list[Array]:
        return _g16_process(x)[1]

    lower = [704.4148, 68.6, 0, 193, 25]
    upper = [906.3855, 288.88, 134.75, 287.0966, 84.1988]
    return define("g16", objective, lower, upper, ineq=ineq)


def g17() -> Problem:
    """Power network with a stepped tariff and four equalities."""

    def flows(x: Array) -> list[Array]:  # Eq. 36 without the terms -x1, -x2 and -x5
        _, _, x3, x4, _, x6 = x
        coupling = x3 * x4 / 131.078
        real = 0.90798 * math.cos(1.47588) / 131.078
        reactive = 0.90798 * math.sin(1.47588) / 131.078
        return [
            300 - coupling * jnp.cos(1.48477 - x6) + real * x3**2,
            -coupling * jnp.cos(1.48477 + x6) + real * x4**2,
            -coupling * jnp.sin(1.48477 + x6) + reactive * x4**2,
            200 - coupling * jnp.sin(1.48477 - x6) + reactive * x3**2,
        ]

    def objective(x: Array) -> Array:
        # Eq. 35 prices x1 and x2. The organisers' code, which the published results come from,
        # prices the expressions that h1 and h2 equate to them.
        first, second, _, _ = flows(x)
        first_price = jnp.where(x[0] < 300, 30.0, 31.0)
        second_price = jnp.where(x[1] < 100, 28.0, jnp.where(x[1] < 200, 29.0, 30.0))
        return first_price * first + second_price * second

    def eq(x: Array) -> list[Array]:
        first, second, third, fourth = flows(x)
        return [first - x[0], second - x[1], third - x[4], fourth]

    lower, upper = [0.0, 0, 340, 340, -1000, 0], [400, 1000, 420, 420, 1000, 0.5236]
    return define("g17", objective, lower, upper, eq=eq)


def g18() -> Problem:
    """Largest hexagon of unit diameter."""

    def objective(x: Array) -> Array:  # Eq. 37
        x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
        return -0.5 * (x1 * x4 - x2 * x3 + x3 * x9 - x5 * x9 + x5 * x8 - x6 * x7)

    def ineq(x: Array) -> list[Array]:  # Eq. 38
        x1, x2, x3, x4, x5, x6, x7, x8, x9 = x
        return [
            x3**2 + x4**2 - 1,
            x9**2 - 1,
            x5**2 + x6**2 - 1,
            x1**2 + (x2 - x9) ** 2 - 1,
            (x1 - x5) ** 2 + (x2 - x6) ** 2 - 1,
            (x1 - x7) ** 2 + (x2 - x8) ** 2 - 1,
            (x3 - x5) ** 2 + (x4 - x6) ** 2 - 1,
            (x3 - x7) ** 2 + (x4 - x8) ** 2 - 1,
            x7**2 + (x8 - x9) ** 2 - 1,
            x2 * x3 - x1 * x4,
            -x3 * x9,
            x5 * x9,
            x6 * x7 - x5 * x8,
        ]

    return define("g18", objective, [-10.0] * 8 + [0], [10.0] * 8 + [20], ineq=ineq)


def g19() -> Problem:
    """Cubic with five quadratic inequalities."""
    # Table 1
    a: list[list[float]] = [
        [-16, 2, 0, 1, 0],
        [0, -2, 0, 0.4, 2],
        [-3.5, 0, 2, 0, 0],
        [0, -2, 0, -4, -1],
        [0, -9, -2, 1, -2.8],
        [2, 0, -4, 0, 0],
        [-1, -1, -1, -1, -1],
        [-1, -2, -3, -2, -1],
        [1, 2, 3, 4, 5],
        [1, 1, 1, 1, 1],
    ]
    b = [-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1]
    c: list[list[float]] = [
        [30.0, -20, -10, 32, -10],
        [-20, 39, -6, -31, 32],
        [-10, -6, 10, -6, -10],
        [32, -31, -6, 39, -20],
        [-10, 32, -10, -20, 30],
    ]
    d = [4.0, 8, 10, 6, 2]
    e = [-15.0, -27, -36, -18, -12]

    def times(v: Array, matrix: list[list[float]]) -> Array:
        # Written out, the product fuses with its neighbours and keeps full precision on any device.
        terms = [vi * row for vi, row in zip(v, np.array(matrix, float), strict=True)]
        return sum(terms[1:], terms[0])

    def objective(x: Array) -> Array:  # Eq. 39
        u, v = x[:10], x[10:]
        return jnp.sum(times(v, c) * v + 2 * np.array(d) * v**3) - jnp.sum(np.array(b) * u)

    def ineq(x: Array) -> Array:  # Eq. 40
        u, v = x[:10], x[10:]
        return -2 * times(v, c) - 3 * np.array(d) * v**2 - np.array(e) + times(u, a)

    return define("g19", objective, [0.0] * 15, [10.0] * 15, ineq=ineq)
