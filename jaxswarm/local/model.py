"""A problem as SQP sees it: one vector of values, its Jacobian, and limits on its rows."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.evaluation import Point, assess, choose, precedes
from jaxswarm.problem import Problem
from jaxswarm.problem.tracing import NO_DERIVATIVE
from jaxswarm.support import precision


class Model:
    """The values are the objective to minimise, then the inequalities, then the equalities.

    It lives for one trace, within which the user's functions are traced once.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.real = precision.real()
        self.eps = float(jnp.finfo(self.real).eps)
        self.lower = jnp.asarray(problem.lower, self.real)
        self.upper = jnp.asarray(problem.upper, self.real)
        self.span = jnp.where(problem.continuous, self.upper - self.lower, 0)
        self._evaluate = jax.jit(lambda x: problem.evaluate(x))
        _, ineq, eq = self._evaluate.eval_shape(self.lower)
        self.inequalities, self.rows = ineq.size, ineq.size + eq.size
        self.is_equality = np.arange(self.rows) >= ineq.size

    def values(self, x: jax.Array) -> jax.Array:
        fun, ineq, eq = self._evaluate(x)
        return jnp.concatenate([self.problem.sign * fun[None], ineq, eq])

    def point(self, x: jax.Array, values: jax.Array) -> Point:
        """The point as the rest of the engine judges it."""
        ineq, eq = jnp.split(values[1:], [self.inequalities])
        judged = assess(self.problem, self.problem.sign * values[0], ineq, eq)
        return Point(x, judged.fun, judged.violation)

    def keep_better(self, best: Point, x: jax.Array, values: jax.Array) -> Point:
        point = self.point(x, values)
        return choose(precedes(point, best), point, best)

    def rounding(self, x: jax.Array, values: jax.Array, jacobian: jax.Array) -> jax.Array:
        """The likely rounding error of each value: that of a sum of terms of these sizes."""
        return self.eps * (jnp.abs(values) + jnp.abs(jacobian) @ jnp.abs(x))

    def margin(self, rounding: jax.Array) -> jax.Array:
        """How far inside each constraint to aim, so that other arithmetic agrees it is met.

        Terms that cancel in the gradient hide from `rounding`, so this is generous where the
        precision allows.
        """
        errors = 256 if self.real == np.float64 else 8
        band = jnp.where(self.is_equality, self.problem.eq_tol, 0).astype(self.real)
        return errors * rounding[1:] + self.eps ** (1 / 3) * band

    def limits(self, margin: Any = 0.0) -> tuple[jax.Array, jax.Array]:
        """The least and the greatest value of each constraint, moved inward by `margin`."""
        band = jnp.maximum(self.problem.eq_tol - margin, 0).astype(self.real)
        return jnp.where(self.is_equality, -band, -jnp.inf), jnp.where(
            self.is_equality, band, -margin
        )

    def linearise(self, x: jax.Array) -> tuple[jax.Array, jax.Array, bool]:
        """The values, their Jacobian, and whether that took finite differences."""
        found = differentiate(self.values, x)
        values, jacobian = self._differences(x) if found is None else found
        return values, jnp.where(self.span > 0, jacobian, 0), found is None

    def _differences(self, x: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Forward differences toward the middle of the box, for functions without derivatives."""
        size = self.eps**0.5 * jnp.maximum(jnp.abs(x), 0.01 * self.span)
        size = jnp.minimum(size, self.span / 2)
        moved = x + jnp.where(x - self.lower < self.upper - x, size, -size)
        points = jnp.where(np.eye(x.size + 1, x.size, -1, dtype=bool), moved[None], x[None])
        values = jax.vmap(self.values)(points)
        return values[0], (values[1:] - values[:1]).T / (moved - x)[None]


def differentiate(
    function: Callable[[jax.Array], jax.Array],
    x: jax.Array,
    modes: tuple[Callable[..., Any], ...] = (jax.jacfwd, jax.jacrev),
) -> tuple[jax.Array, jax.Array] | None:
    """A function's value and Jacobian in whichever mode JAX can find them, or None."""
    for mode in modes:
        try:
            jacobian, value = mode(lambda x: (function(x),) * 2, has_aux=True)(x)
        except NO_DERIVATIVE:
            continue
        return value, jacobian
    return None
