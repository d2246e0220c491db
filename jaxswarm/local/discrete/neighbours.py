"""The neighbours of an assignment of the discrete variables: steps, flips and swaps."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.random import Stream
from jaxswarm.problem import Problem
from jaxswarm.xla import fusion

# The kinds of neighbour: one to four variables change, or two trade values as in a permutation.
MOST_CHANGES, EXCHANGE = 4, 4
SHARES = (0.27, 0.38, 0.14, 0.09, 0.12)
# Every second change usually goes the other way, which between two binaries is a swap.
OPPOSED = 0.8
LONG_STEPS = 0.25  # the share that are longer than one, with each decade as likely as the next


def ranks_of(problem: Problem, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Each discrete variable's place among its allowed values, and the last such place."""
    return problem._discrete.ranks(x, problem.lower, problem.upper)


def assigned(problem: Problem, x: jax.Array, rank: jax.Array) -> jax.Array:
    """`x` with its discrete variables at the places `rank`."""
    return problem._discrete.at_ranks(x, rank, problem.lower)


def draw_kinds(shares: Any, count: int, random: Stream) -> jax.Array:
    unit = random.uniform("neighbourhood", (1, count))
    return jnp.sum(
        unit > jnp.cumsum(jnp.asarray(shares, unit.dtype))[:-1, None], axis=0, dtype=np.int32
    )


def draw(problem: Problem, x: jax.Array, kinds: jax.Array, random: Stream) -> jax.Array:
    """The ranks of a random neighbour of `x` of each of these kinds, in columns."""
    count, exchanges = len(kinds), kinds[None] == EXCHANGE
    start, last = (column[:, None] for column in ranks_of(problem, x))
    unordered = problem._discrete.is_unordered(problem.dim)[:, None]
    rank = jnp.broadcast_to(start, (problem.dim, count))
    rises, picks = random.uniform("first way", (1, count)) < 0.5, []
    for turn in range(MOST_CHANGES):
        way, length = random.uniform_pair(f"change {turn}", (1, count))
        rises = rises ^ (way < (OPPOSED if turn % 2 else 0.5))
        is_free = (last > 0) & (rank == start)
        has_room = unordered | jnp.where(rises, rank < last, rank > 0)
        odds = jnp.where(is_free, has_room + random.uniform(f"variable {turn}", rank.shape), -1)
        picked = is_free & (odds == fusion.apart(jnp.max(odds, axis=0, keepdims=True)))
        picked &= turn <= jnp.where(exchanges, 1, kinds[None])
        picks.append(picked)
        steps = jnp.ceil(jnp.maximum(last, 1) ** (1 - jnp.minimum(length / LONG_STEPS, 1)))
        stepped = jnp.clip(rank + jnp.where(rises == has_room, steps, -steps), 0, last)
        other = (rank + 1 + jnp.floor(length * last)) % (last + 1)
        rank = jnp.where(picked, jnp.where(unordered, other, stepped), rank)
    first, second = (jnp.sum(jnp.where(p, start, 0), axis=0, keepdims=True) for p in picks[:2])
    traded = jnp.where(picks[0], second, jnp.where(picks[1], first, rank))
    trades = exchanges & (first != second) & jnp.any(picks[1], axis=0, keepdims=True)
    trades &= jnp.all(traded <= last, axis=0, keepdims=True)
    return jnp.where(trades, traded, rank)


def signature(rank: jax.Array) -> jax.Array:
    """A 32-bit hash of the ranks on the first axis."""
    factors = np.random.default_rng(0).integers(2**32, size=len(rank), dtype=np.uint32) | 1
    mixed = (rank.astype(np.uint32) + np.uint32(1)) * factors.reshape(-1, *[1] * (rank.ndim - 1))
    return jnp.sum((mixed ^ (mixed >> 15)) * np.uint32(0x2C1B3C6D), axis=0, dtype=np.uint32)
