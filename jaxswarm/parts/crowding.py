"""Constrained dominance and the crowding distance, as in NSGA-II (Deb and others, 2002)."""

import functools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.parts.archive import extent


class Members(NamedTuple):
    """Points on the last axis. An empty place has an infinite violation."""

    x: jax.Array
    fun: jax.Array
    violation: jax.Array


def _covers(a: Members, b: Members) -> jax.Array:
    no_worse: Any = True
    for first, second in zip(a.fun, b.fun, strict=True):
        no_worse &= first <= second
    return (a.violation < b.violation) | ((a.violation == b.violation) & no_worse)


def dominates(a: Members, b: Members) -> jax.Array:
    """The smaller violation wins, and between equal ones Pareto dominance."""
    return _covers(a, b) & ~_covers(b, a)


def truncate(members: Members, size: int) -> tuple[jax.Array, Members, jax.Array]:
    """The non-dominated members, less the most crowded one at a time until `size` are left.

    Returns their indices, themselves and their crowding distances, with empty places last.
    """
    count = len(members.violation)
    index = np.arange(count, dtype=np.int32)
    rows = jax.tree.map(lambda leaf: leaf[..., None], members)
    beats = _covers(rows, members) & (~_covers(members, rows) | (index[:, None] < index))
    alive = ~jnp.any(beats, axis=0) & (members.violation < np.inf)
    fun = jnp.where(alive, members.fun, np.inf)
    ranges = extent(fun)[1][:, None]
    scaled = jnp.where(alive, fun, 0) / jnp.where(ranges > 0, ranges, 1)
    scaled = jnp.pad(scaled, ((0, 0), (0, 1)), constant_values=np.nan)  # beyond the ends

    order = jnp.argsort(fun, axis=1, stable=True).astype(np.int32)
    place = jnp.argsort(order, axis=1)
    chain = jnp.pad(jnp.where(alive[order], order, count), ((0, 0), (1, 1)), constant_values=count)
    links = tuple(jnp.take_along_axis(chain, place + side, axis=1) for side in (0, 2))

    def distances(alive: jax.Array, links: tuple[jax.Array, ...]) -> jax.Array:
        below, above = (jnp.take_along_axis(scaled, link, axis=1) for link in links)
        total = sum(above - below)
        return jnp.where(alive & ~jnp.isnan(total), total, np.inf)

    def drop_some(carry: Any) -> Any:
        """Distances only grow. So a member that is more crowded than its neighbours, and than all
        but the excess, is sure to be dropped, and to go before those neighbours do."""
        alive, links = carry
        room = jnp.where(alive, jnp.minimum(distances(*carry), 2 * len(fun)), np.inf)
        last = jnp.argsort(room, stable=True)[jnp.sum(alive) - size - 1]

        def is_no_later_than(other: jax.Array) -> jax.Array:
            theirs = room.at[other].get(mode="fill", fill_value=np.inf)
            return (room < theirs) | ((room == theirs) & (index <= other))

        rivals = (last, *(row for link in links for row in link))
        dropped = functools.reduce(operator.and_, map(is_no_later_than, rivals))
        bridged = (
            jnp.where(
                dropped.at[link].get(mode="fill", fill_value=False),
                jnp.take_along_axis(link, link, axis=1, mode="clip"),
                link,
            )
            for link in links
        )
        return alive & ~dropped, tuple(bridged)

    alive, links = jax.lax.while_loop(lambda c: jnp.sum(c[0]) > size, drop_some, (alive, links))
    kept = jnp.argsort(~alive, stable=True)[:size]
    left = Members(members.x, *(jnp.where(alive, leaf, np.inf) for leaf in members[1:]))
    return kept, jax.tree.map(lambda leaf: leaf[..., kept], left), distances(alive, links)[kept]
