"""Many small problems as one, chosen through `args`, so that an algorithm compiles once for all."""

import jax
import jax.numpy as jnp

import jaxswarm as jsw
from jaxswarm import algorithms

PSO = [name for name in algorithms.names() if name.startswith("pso")]
GROUPS = [PSO, *([name] for name in algorithms.names() if name not in (*PSO, "sqp"))]
RUNS, EVALS = 8, 20_000


def _norm(x):
    return x[0] ** 2 + x[1] ** 2


def _walled(x):
    return jnp.where(x[0] + x[1] > 3, jnp.nan, _norm(x - 2))


# Name: objective, inequality, equality, lower and upper bounds. One variable means x[1] is fixed.
CASES = {
    "line": (_norm, None, lambda x: x[0] + x[1] - 2, [-2, -2], [2, 2]),
    "line and disc": (
        _norm,
        lambda x: (x[0] - 1) ** 2 + x[1] ** 2 - 0.25,
        lambda x: x[0] + x[1] - 2,
        [-2, -2],
        [2, 2],
    ),
    "out of reach": (lambda x: x[0], lambda x: 2 - x[0], None, [0, 0], [1, 0]),
    "floor": (lambda x: x[0], lambda x: 1 - x[0], None, [-10, 0], [10, 0]),
    "corner cut": (lambda x: _norm(x - 1), lambda x: x[0] + x[1] - 1.9, None, [0, 0], [2, 2]),
    "root": (lambda x: (jnp.sqrt(x[0]) - 0.5) ** 2, None, None, [-1, 0], [1, 0]),
    "wall of NaN": (_walled, lambda x: x[0] + x[1] - 3, None, [-5, -5], [5, 5]),
    "all NaN": (lambda x: x[0] * jnp.nan, None, None, [-1, 2], [1, 3]),
    "all inf": (lambda x: x[0] + jnp.inf, None, None, [-1, 2], [1, 3]),
    "all -inf": (lambda x: x[0] - jnp.inf, None, None, [-1, 2], [1, 3]),
    "NaN constraint": (_norm, lambda x: -jnp.sqrt(x[0] - 0.5), None, [-1, 0], [1, 0]),
    "valley": (
        lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2,
        None,
        None,
        [1, 0],
        [1, 2],
    ),
    "bowl": (_norm, None, None, [-50, 0], [50, 0]),
    "ties": (lambda x: 0 * x[0], lambda x: 1 + 0 * x[0], None, [0, 0], [1, 0]),
    "hair": (lambda x: (x[0] - (1 + 1e-10)) ** 2, None, None, [0, 0], [2, 0]),
}


def _role(index, absent):
    options = [case[index] or (lambda x: absent + 0 * x[0]) for case in CASES.values()]

    def function(x, which, units):
        scale, offset = units[index]
        return scale * jax.lax.switch(which, options, x) + offset

    return function


_FUNCTIONS = _role(0, 0.0), _role(1, -1.0), _role(2, 0.0)


def small_problem(name, f_units=(1.0, 0.0), g_scale=1.0, **changes):
    objective, ineq, eq = _FUNCTIONS
    args = (list(CASES).index(name), (f_units, (g_scale, 0.0), (1.0, 0.0)))
    return jsw.Problem(objective, *CASES[name][3:], ineq, eq, eq_tol=1e-4, args=args).replace(
        **changes
    )


def solve_all(problem, group, **options):
    """Each algorithm's name with its result."""
    options = {"runs": RUNS, "max_evals": EVALS} | options
    return list(zip(group, jsw.sweep(problem, group, **options), strict=True))
