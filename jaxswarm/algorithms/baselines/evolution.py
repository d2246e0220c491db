"""What the adaptive forms of differential evolution share.

Their populations have a row for each member, as a CPU picks rows far sooner than columns.
"""

from typing import Any

import jax
import jax.numpy as jnp

from jaxswarm.core.context import Context
from jaxswarm.core.evaluation import Rank

LAST_SIZE = 4  # a parent and the three others that a mutation needs


def rows(arrays: Any, index: jax.Array) -> Any:
    return jax.tree.map(lambda array: array.at[index].get(mode="clip"), arrays)


def either(condition: jax.Array, arrays: Any, others: Any) -> Any:
    """For each row, that of `arrays` or of `others`."""

    def choose(a: jax.Array, b: jax.Array) -> jax.Array:
        return jnp.where(condition[:, None] if a.ndim > 1 else condition, a, b)

    return jax.tree.map(choose, arrays, others)


def only(kept: jax.Array, rank: Rank) -> Rank:
    """With all others last."""
    return either(kept, rank, Rank(jnp.inf, jnp.inf))  # type: ignore[arg-type]


def shrunk(first_size: jax.Array, context: Context) -> jax.Array:
    """The population falls in a straight line over the budget."""
    return first_size + context.progress * (LAST_SIZE - first_size)


def gain(old: Any, new: Any) -> jax.Array:
    """How much better `new` is: in violation, or else in objective. Zero if that is not finite."""
    amount = jnp.where(
        old.violation == new.violation, old.fun - new.fun, old.violation - new.violation
    )
    return jnp.where(jnp.isfinite(amount) & (amount > 0), amount, 0)


def lehmer_mean(values: jax.Array, weights: jax.Array, otherwise: float) -> jax.Array:
    """The weighted mean that favours large values, over the last axis."""
    weighted = values * (weights / jnp.maximum(weights.max(), jnp.finfo(weights.dtype).tiny))
    total = weighted.sum(axis=-1)
    return jnp.where(total > 0, (weighted * values).sum(axis=-1) / total, otherwise)


def crossed(rate: jax.Array, variables: int, context: Context) -> jax.Array:
    """Binomial crossover: which entries each trial takes from its mutant, at least one."""
    forced = context.random.integers("forced", variables, rate.shape)
    chance = context.random.uniform("crossed", (len(rate), variables))
    return (chance < rate[:, None]) | (jnp.arange(variables) == forced[:, None])


def writers(slots: jax.Array, count: int) -> jax.Array:
    """For each of `count` slots, the last particle that names it, or -1."""
    own = jnp.arange(len(slots), dtype=jnp.int32)
    return jnp.full(count, -1, jnp.int32).at[slots].max(own, mode="drop")
