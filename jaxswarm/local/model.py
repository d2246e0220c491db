"""A problem as a local search sees it: a box, one vector of values, and limits on its rows."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.evaluation import Evaluation, Point, assess, precedes
from jaxswarm.core.forms import choose
from jaxswarm.problem import Problem
from jaxswarm.support import precision

# How far inside a constraint to aim, in rounding errors. Terms that cancel in the gradient hide
# from their estimate, so this is generous where the precision allows.
_ROUNDINGS_INSIDE = {"float64": 256, "float32": 8}
# A variable near zero counts as this share of its range in size.
LEAST_SIZE = 0.01


class Model:
    """The values are the objective to minimise, then the inequalities, then the equalities.

    It holds no function: a search asks for values, and something else finds them.
    """

    def __init__(self, problem: Problem, sizes: tuple[int, int]) -> None:
        self.problem, self.size = problem, problem.dim
        self.real = precision.real()
        self.eps = float(jnp.finfo(self.real).eps)
        self.lower = jnp.asarray(problem.lower, self.real)
        self.upper = jnp.asarray(problem.upper, self.real)
        self.span = jnp.where(problem.continuous, self.upper - self.lower, 0)
        self.continuous = np.flatnonzero(problem.continuous).astype(np.int32)
        self.inequalities, self.rows = sizes[0], sum(sizes)
        self.is_equality = np.arange(self.rows) >= sizes[0]

    def judge(self, values: jax.Array) -> Evaluation:
        """Values, of one point or in a column for each, as the rest of the engine judges them."""
        ineq, eq = values[1 : 1 + self.inequalities], values[1 + self.inequalities :]
        return assess(self.problem, self.problem.sign * values[0], ineq, eq)

    def point(self, x: jax.Array, values: jax.Array) -> Point:
        judged = self.judge(values)
        return Point(x, judged.fun, judged.violation)

    def keep_better(self, best: Point, x: jax.Array, values: jax.Array) -> Point:
        point = self.point(x, values)
        return choose(precedes(point, best), point, best)

    def typical(self, x: jax.Array, least: Any = LEAST_SIZE) -> jax.Array:
        """The size against which a change of each variable counts as small."""
        return jnp.clip(jnp.abs(x), least * self.span, self.span)

    def rounding(self, x: jax.Array, values: jax.Array, jacobian: jax.Array) -> jax.Array:
        """The likely rounding error of each value: that of a sum of terms of these sizes."""
        return self.eps * (jnp.abs(values) + jnp.abs(jacobian) @ jnp.abs(x))

    def margin(self, rounding: jax.Array) -> jax.Array:
        """How far inside each constraint to aim, so that other arithmetic agrees it is met."""
        band = jnp.where(self.is_equality, self.problem.eq_tol, 0).astype(self.real)
        return _ROUNDINGS_INSIDE[self.real.name] * rounding[1:] + self.eps ** (1 / 3) * band

    def limits(self, margin: Any = 0.0) -> tuple[jax.Array, jax.Array]:
        """The least and the greatest value of each constraint, moved inward by `margin`."""
        band = jnp.maximum(self.problem.eq_tol - margin, 0).astype(self.real)
        low = jnp.where(self.is_equality, -band, -jnp.inf)
        return low, jnp.where(self.is_equality, band, -margin)
