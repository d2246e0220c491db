"""Several objectives as one, for a descent: a weighted sum of them, under limits on some.

With a limit on all but one this is the epsilon-constraint method, which reaches concave parts of a
front too. Its optima are on the front, at least locally.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.local.evaluators import Evaluator, with_model
from jaxswarm.local.model import Model
from jaxswarm.problem import Problem


class Aim(NamedTuple):
    """One entry for each objective."""

    origin: jax.Array  # its value at which a limit lies
    scale: jax.Array
    weights: jax.Array
    limited: jax.Array


def with_one_objective(problem: Problem) -> Problem:
    """For a `Model`. The limits are its first inequalities. Discrete variables stay as they are."""
    inequalities, equalities = problem.sizes
    single = problem._with_sizes((problem.objectives + inequalities, equalities))
    single.objectives, single.maximize = 1, False
    single._discrete = dataclasses.replace(problem._discrete, relaxable=False)
    return single


class Scalarised:
    """Answers a descent from an evaluator of all objectives, and from `row`, which that gave at
    the descent's point."""

    def __init__(self, inner: Evaluator, model: Model, aim: Aim, row: jax.Array) -> None:
        self.model, self._inner, self._aim, self._row = model, with_model(inner, model), aim, row

    def _linear(self, rows: jax.Array) -> jax.Array:
        """For changes of the values, on the last axis."""
        count, aim = len(self._aim.scale), self._aim
        scaled = rows[..., :count] / aim.scale
        total = jnp.sum(scaled * aim.weights, axis=-1, keepdims=True)
        return jnp.concatenate(
            [total, jnp.where(aim.limited, scaled, 0), rows[..., count:]], axis=-1
        )

    def values(self, rows: jax.Array) -> jax.Array:
        aim, rest = self._aim, rows.shape[-1] - len(self._aim.scale)
        # The sum keeps the objectives' own sizes, by which a descent judges its rounding.
        shift = jnp.where(aim.limited, aim.origin / aim.scale, 1)
        return self._linear(rows) - jnp.pad(shift, (1, rest))

    def at_point(self, descent: Any) -> jax.Array:
        return self.values(self._row)

    def batch(self, descent: Any) -> jax.Array:
        return self.values(self._inner.batch(descent))

    def at_points(self, points: jax.Array) -> jax.Array:
        return self.values(self._inner.at_points(points))

    def loosely(self, x: jax.Array, values: jax.Array) -> jax.Array:
        first = len(self._row) - self.model.problem.sizes[1]  # of the equalities, which come last
        equalities = self._inner.loosely(x, self._row)[first:]
        return jnp.append(values[: len(values) - len(equalities)], equalities)

    def jacobian(self, x: jax.Array) -> jax.Array:
        return self._linear(self._inner.jacobian(x).T).T

    def product(self, x: jax.Array, weights: jax.Array) -> jax.Array:
        return self._inner.product(x, jax.vjp(self._linear, self._row)[1](weights)[0])
