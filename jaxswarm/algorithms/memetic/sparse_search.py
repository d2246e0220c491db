"""A (1 + lambda) search around the best point, which moves one variable or two adjacent ones.

That relocates one item of a layout, which neither a swarm nor a descent on rough ground does well.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.context import Context
from jaxswarm.core.evaluation import Rank, precedes
from jaxswarm.core.random import below
from jaxswarm.xla.forms import when

LEAST_VARIABLES = 12  # with fewer, the swarm's own crossover makes such moves often enough
# Rates, in batches for each generation of the swarm: at first, after a success, and at least.
FIRST_RATE, MAX_RATE, MIN_RATE = 0.1, 4.0, 0.05
DECAY = 0.99  # after each batch that fails
CLEAR_GAIN = 1e-5  # relative; smaller ones are for descents to make
DECADES = 2  # over which the length of a move varies, up to the whole range


class SparseSearch(NamedTuple):
    position: jax.Array
    to_beat: Rank
    rate: jax.Array
    credit: jax.Array
    is_wanted: jax.Array  # while descents from the swarm's leader fail to converge

    @property
    def has_turn(self) -> jax.Array:
        return self.credit >= 1


def first(position: jax.Array) -> SparseSearch:
    zero = jnp.zeros((), position.dtype)
    return SparseSearch(position, Rank(zero, zero), zero + FIRST_RATE, zero, jnp.asarray(False))


def _drawn(search: SparseSearch, context: Context) -> SparseSearch:
    (size, count), best = search.position.shape, context.best
    place, reach = context.random.uniform_pair("sparse move", (1, count))
    start, index = below(place, size), np.arange(size, dtype=np.int32)[:, None]
    moved = (index == start) | (index == start + np.arange(count, dtype=np.int32)[None] % 2)
    step = 10 ** (-DECADES * reach**2) * (
        2 * context.random.uniform("sparse step", moved.shape) - 1
    )
    x = best.x[:, None] + jnp.where(moved, step * (context.upper - context.lower), 0)
    to_beat = Rank(best.fun - CLEAR_GAIN * jnp.abs(best.fun), jnp.zeros_like(best.fun))
    return search._replace(position=jnp.clip(x, context.lower, context.upper), to_beat=to_beat)


def update(search: SparseSearch, earns: jax.Array, context: Context) -> SparseSearch:
    """After a batch of its own, or after a generation, from which it `earns` turns or not."""
    decayed = jnp.maximum(DECAY * search.rate, MIN_RATE)
    rate = jnp.where(precedes(context.best, search.to_beat), MAX_RATE, decayed)
    search = search._replace(
        rate=jnp.where(search.has_turn, rate, search.rate),
        credit=search.credit
        + jnp.where(search.has_turn, -1, (earns & search.is_wanted) * search.rate),
    )
    return when(search.has_turn, lambda search: _drawn(search, context), search)
