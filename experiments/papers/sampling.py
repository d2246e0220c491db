"""Uniform sampling of the box, which measures how much of it is feasible."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.context import Context
from jaxswarm.core.evaluation import Evaluation
from jaxswarm.core.protocol import State


class _Tally(NamedTuple):
    position: jax.Array
    feasible: jax.Array


class Sampling(Algorithm):
    particles: int = 40

    def start(self, position: jax.Array, context: Context) -> _Tally:
        return _Tally(position, jnp.zeros_like(context.step))

    def update(self, search: _Tally, evaluation: Evaluation, context: Context) -> _Tally:
        found = jnp.sum(evaluation.violation == 0, dtype=search.feasible.dtype)
        return _Tally(context.sample("sample", self.particles), search.feasible + found)

    def stats(self, state: State) -> dict[str, jax.Array]:
        real = state.best.fun.dtype
        return {"feasible_share": state.search.feasible.astype(real) / state.evals.astype(real)}
