"""A bounded archive of feasible, non-dominated points, which takes in a whole swarm at once.

A point's crowding is its Riesz energy among the members. Distances count mostly the objectives in
which a neighbour is worse (Li, Yang and Liu's shift, 2014), so a point that lags behind the front
is crowded too. Nothing is sorted and nothing loops, so it suits an accelerator.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.support import precision
from jaxswarm.xla import fusion

SHIFTED = 0.05  # the weight, in a squared distance, of objectives in which a neighbour is better
TIE_BREAK = 1e-5  # the weight of the other objectives at an end of the front
# A point that has been put exactly on the front gives way only to one this much less crowded.
SETTLED_ADVANTAGE = 2.0
_NEAREST, _FARTHEST = 1e-14, 1e4  # squared distances and coordinates that float32 can square


class Archive(NamedTuple):
    x: jax.Array  # (slots, variables)
    fun: jax.Array  # (objectives, slots), infinite in a free slot
    settled: jax.Array  # whether a descent has ended there

    @property
    def held(self) -> jax.Array:
        return self.fun[0] < np.inf


def empty(slots: int, x: jax.Array, objectives: int) -> Archive:
    fun = jnp.full((objectives, slots), np.inf, precision.real())
    return Archive(jnp.tile(x, (slots, 1)), fun, jnp.zeros(slots, bool))


def end_weights(objectives: int) -> np.ndarray:
    """Rows of weights whose least sums are the ends: each objective alone, and all but each."""
    alone = np.eye(objectives)
    rows = alone if objectives == 2 else np.vstack([alone, 1 - alone])
    return np.maximum(rows, TIE_BREAK).astype(precision.real())


def extent(fun: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The least of each objective and its range, over the finite columns; zero without any."""
    low, high = jnp.min(fun, axis=1), jnp.max(jnp.where(fun < np.inf, fun, -np.inf), axis=1)
    return jnp.where(low < np.inf, low, 0), jnp.where(low < np.inf, high - low, 0)


def least(values: jax.Array) -> jax.Array:
    """The row of each column's least value, which is not negative, to about four digits.

    The index rides in the last bits of the value, as a plain minimum vectorises and `argmin` does
    not.
    """
    mask = np.int32(2 ** (len(values) - 1).bit_length() - 1)
    bits = jax.lax.bitcast_convert_type(values.astype(np.float32), np.int32)
    return (
        jnp.min(bits & ~mask | jax.lax.broadcasted_iota(np.int32, values.shape, 0), axis=0) & mask
    )


def ends(scaled: jax.Array) -> jax.Array:
    """The column of each end."""
    sums = sum(w[:, None] * row for w, row in zip(end_weights(len(scaled)).T, scaled, strict=True))
    return jax.lax.argmin(sums, 1, np.int32)


def squared_gaps(others: Any, points: Any) -> jax.Array:
    """By how far each of `others`, in rows, fails to cover each of `points`, in columns."""
    total: Any = 0
    for theirs, own in zip(others, points, strict=True):
        excess = theirs[:, None] - own[None]
        total += jnp.where(excess > 0, 1, SHIFTED).astype(excess.dtype) * excess * excess
    return total


def _covers(a: jax.Array, b: jax.Array) -> jax.Array:
    """Whether each column of `a`, in rows, is no worse in any objective than each of `b`."""
    found: Any = True
    for first, second in zip(a, b, strict=True):
        found &= first[:, None] <= second[None]
    return found


def _count(mask: jax.Array) -> jax.Array:
    return jnp.sum(mask, axis=0, dtype=np.int32)


def _scaled(archive: jax.Array, both: jax.Array) -> jax.Array:
    """In shares of the archive's ranges, or of the newcomers' until it has some."""
    (low, own), (_, wider) = extent(archive), extent(both)
    scale = jnp.where(own > 0, own, jnp.where(wider > 0, wider, 1))
    return (both - low[:, None]) / scale[:, None]


def admit(archive: Archive, new: Archive, rearranges: Any = True) -> Archive:
    """The archive after `new` have applied. Those that are infeasible have infinite objectives.

    A newcomer takes the slot of a member that it dominates, or a free one. When none is free and
    it `rearranges`, it takes that of its nearest neighbour if it would be less crowded there, and
    the best of the rest takes that of the most crowded member.
    """
    slots, count = len(archive.x), len(new.x)
    slot, newcomer = np.arange(slots, dtype=np.int32), np.arange(count, dtype=np.int32)
    enters = new.held & (_count(_covers(archive.fun, new.fun)) == 0)
    rivals = _covers(new.fun, new.fun) & (
        ~_covers(-new.fun, -new.fun) | (newcomer[:, None] < newcomer)
    )
    enters &= _count(rivals) == 0
    fun = jnp.where(enters, new.fun, np.inf)
    stays = archive.held & (_count(_covers(fun, archive.fun)) == 0)
    beaten = jnp.where(_covers(-archive.fun, -fun) & archive.held[:, None], slot[:, None], slots)
    beaten = jnp.min(beaten, axis=0)

    both = jnp.concatenate([jnp.where(stays, archive.fun, np.inf), fun], axis=1)
    scaled = _scaled(archive.fun, both)
    is_end = _count(ends(scaled)[:, None] == np.arange(slots + count, dtype=np.int32)) > 0
    scaled = fusion.once(jnp.clip(scaled, -_FARTHEST, _FARTHEST).astype(np.float32))
    members, applicants = scaled[:, :slots], scaled[:, slots:]

    def energy(points: jax.Array, without: Any) -> jax.Array:
        closeness = 1 / (squared_gaps(members, points) + _NEAREST)
        return jnp.sum(jnp.where(slot[:, None] == without, 0, closeness * closeness), axis=0)

    nearest = least(squared_gaps(members, applicants))
    crowding = energy(members, slot) / jnp.where(archive.settled, SETTLED_ADVANTAGE, 1).astype(
        np.float32
    )
    crowding = jnp.where(is_end[:slots], 0, crowding)
    beside, among = (
        jnp.where(is_end[slots:], 0, energy(applicants, without)) for without in (nearest, -1)
    )

    is_full = jnp.all(archive.held)
    swaps = is_full & (rearranges | is_end[slots:]) & (beside < crowding[nearest])
    target = jnp.where(enters, jnp.where(beaten < slots, beaten, jnp.where(swaps, nearest, -1)), -1)
    claims = target[:, None] == slot
    taker, is_claimed = least(jnp.where(claims, among[:, None], np.inf)), _count(claims) > 0
    is_placed = (target >= 0) & (taker[target] == newcomer)

    waiting = jnp.where(enters & ~is_placed, among, np.inf)
    crowding = jnp.where(is_claimed | ~stays, 0, crowding)
    is_free, worst = ~stays & ~is_claimed, jax.lax.argmax(crowding, 0, np.int32)
    evicts = ~jnp.any(is_free) & (jnp.min(waiting) < crowding[worst])
    is_free |= (slot == worst) & evicts & (rearranges | (jnp.min(waiting) == 0))
    ahead = (waiting[:, None] < waiting) | (
        (waiting[:, None] == waiting) & (newcomer[:, None] < newcomer)
    )
    place = jnp.where(waiting < np.inf, _count(ahead), -1)
    turn = jnp.where(is_free, _count(is_free[:, None] & (slot[:, None] < slot)), -2)
    filler = jnp.max(jnp.where(place[:, None] == turn, newcomer[:, None], -1), axis=0)

    source = jnp.where(is_claimed, taker, filler)
    changes = source >= 0
    return Archive(
        jnp.where(changes[:, None], new.x[source], archive.x),
        jnp.where(changes, new.fun[:, source], both[:, :slots]),
        jnp.where(changes, new.settled[source], archive.settled & stays),
    )
