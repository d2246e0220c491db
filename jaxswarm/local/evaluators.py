"""What answers a search: the user's traced functions, or values that were found elsewhere."""

from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core import fusion
from jaxswarm.core.algorithm import Algorithm, Info, State
from jaxswarm.core.forms import when
from jaxswarm.local import noise
from jaxswarm.local.model import Model
from jaxswarm.local.state import Descent, Phase
from jaxswarm.problem import Problem
from jaxswarm.problem.tracing import NO_DERIVATIVE


class Evaluator(Protocol):
    """Values come with the sign that is minimised, in the order of a `Model`."""

    model: Model

    def at_point(self, descent: Descent) -> jax.Array:
        """The values at `descent.point`, or anything if it was not asked for."""

    def batch(self, descent: Descent) -> jax.Array:
        """A row for each of `descent.batch`. Rows that were not asked for may hold anything."""

    def jacobian(self, x: jax.Array) -> jax.Array: ...

    def generation(self, algorithm: Algorithm, state: State) -> tuple[State, Info]:
        """One step of a swarm."""


class Traced:
    """Calls the problem's functions. It lives for one trace, in which they are traced once."""

    def __init__(self, problem: Problem) -> None:
        self._evaluate = jax.jit(lambda x: problem.evaluate(x))
        self._point = jax.ShapeDtypeStruct((problem.dim,), jnp.result_type(float))
        self.model = Model(problem, problem.sizes)

    def values(self, x: jax.Array) -> jax.Array:
        fun, ineq, eq = self._evaluate(x)
        return jnp.concatenate([self.model.problem.sign * fun[None], ineq, eq])

    def at_point(self, descent: Descent) -> jax.Array:
        found = when(descent.wants_point, lambda _: self.values(descent.point), descent.values)
        return fusion.once(found)

    def batch(self, descent: Descent) -> jax.Array:
        assert descent.batch is not None
        points = descent.batch

        def first(count: int) -> Callable[[], jax.Array]:
            padding = ((0, len(points) - count), (0, 0))
            return lambda: jnp.pad(jax.vmap(self.values)(points[:count]), padding)

        branches = first(noise.POINTS), first(len(self.model.continuous))
        return jax.lax.cond(descent.phase == Phase.NOISE, *branches)

    def jacobian(self, x: jax.Array) -> jax.Array:
        found = differentiate(self.values, x)
        assert found is not None
        return found[1]

    def has_derivatives(self) -> bool:
        return jax.eval_shape(lambda x: differentiate(self.values, x), self._point) is not None

    def generation(self, algorithm: Algorithm, state: State) -> tuple[State, Info]:
        return algorithm.step(state, self.model.problem)


class Told:
    """Holds the values at the points that a search asked for, one row for each."""

    def __init__(self, problem: Problem, rows: jax.Array) -> None:
        self.model = Model(problem, problem.sizes)
        self._rows = jnp.where(np.arange(rows.shape[1]) == 0, problem.sign * rows, rows)

    def at_point(self, descent: Descent) -> jax.Array:
        return self._rows[0]

    def batch(self, descent: Descent) -> jax.Array:
        assert descent.batch is not None
        return self._rows[: len(descent.batch)]

    def jacobian(self, x: jax.Array) -> jax.Array:
        raise TypeError("values that are told have no derivatives")

    def generation(self, algorithm: Algorithm, state: State) -> tuple[State, Info]:
        evaluation = self.model.judge(self._rows[: algorithm.batch].T)
        return algorithm.absorb(state, self.model.problem, evaluation)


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
