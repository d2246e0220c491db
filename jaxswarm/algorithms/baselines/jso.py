"""jSO: L-SHADE with bolder crossover and shorter steps early in the run.

Brest, Maučec and Bošković, "Single objective real-parameter optimization: algorithm jSO", CEC 2017.
The elite shrinks to half of its share, as in the runs that they entered.
"""

import math
from typing import Any, Final

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.baselines.l_shade import LShade
from jaxswarm.core.context import Context

_BOLD = 0.9  # F and CR of the memory's last entry, which is never renewed
_LEAST_POPULATION = 25  # the formula gives none for one variable


class Jso(LShade):
    memory: int = 5
    elite: float = 0.25
    archive: Final[float] = 1.0  # type: ignore[misc]

    def default_particles(self, variables: int) -> int:
        return max(round(25 * math.log(variables) * math.sqrt(variables)), _LEAST_POPULATION)

    def first_controls(self) -> tuple[float, float]:
        return 0.3, 0.8

    def renewed(self, memory: jax.Array, means: jax.Array) -> jax.Array:
        return (memory + means) / 2

    def draw_controls(self, memory: jax.Array, context: Context) -> jax.Array:
        memory = jnp.where(jnp.arange(self.memory) == self.memory - 1, _BOLD, memory)
        (scale, rate), spent = super().draw_controls(memory, context), context.progress
        most_scale = jnp.where(spent < 0.6, 0.7, 1.0)
        least_rate = jnp.where(spent < 0.25, 0.7, jnp.where(spent < 0.5, 0.6, 0.0))
        return jnp.stack([jnp.minimum(scale, most_scale), jnp.maximum(rate, least_rate)])

    def leaders(self, size: jax.Array, own: jax.Array, context: Context) -> tuple[jax.Array, Any]:
        spent = context.progress
        count = jnp.maximum(jnp.round(self.elite * (1 - spent / 2) * size), 2).astype(jnp.int32)
        barred = jnp.where(spent < 0.5, own, count)  # at first no parent leads itself
        pull = jnp.where(spent < 0.2, 0.7, jnp.where(spent < 0.4, 0.8, 1.2))
        return context.random.integers("leader", count, own.shape, avoid=[barred]), pull
