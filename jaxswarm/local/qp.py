"""The subproblem of SQP: a dual active-set method for a small, dense, elastic quadratic program.

    minimise    |y|^2 / 2 + gradient . y + sum_i cap_i * distance(rows_i . y, [low_i, high_i])

The caller changes variables so that the Hessian is the identity. The method is Goldfarb and
Idnani's (1983), with each multiplier held within its cap: a row that cannot be met stays violated
at that price, so inconsistent and dependent rows need no special case.

Why not qpax: its interior-point method factorises a matrix at each iteration, has no elastic
equalities, and ends near the active constraints, not on them. SQP needs the exact active set for
its corrections and for derivatives, and rank-one updates need no linear algebra library.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp


class Step(NamedTuple):
    """A solution, with `y + gradient + multipliers @ rows = 0`."""

    y: jax.Array
    multipliers: jax.Array  # positive at a row's upper limit, negative at its lower
    active: jax.Array  # the row held in each of n slots, or -1
    inverse: jax.Array  # `change @ inverse` is the shortest move that changes the held rows so


class _Iterate(NamedTuple):
    y: jax.Array
    multipliers: jax.Array
    # One row per slot. Those of held slots are the pseudo-inverse of the held rows; the others
    # are an orthonormal basis of the directions that leave the held rows unchanged.
    basis: jax.Array
    active: jax.Array
    sides: jax.Array
    entering: jax.Array  # the row whose multiplier is on its way, or -1
    steps_left: jax.Array


def solve_qp(
    gradient: jax.Array, rows: jax.Array, low: jax.Array, high: jax.Array, caps: jax.Array
) -> Step:
    """Solve the program above. Limits and caps may be infinite, and rows may be zero."""
    count, size = rows.shape
    eps = jnp.finfo(rows.dtype).eps
    lengths = jnp.sqrt(jnp.sum(rows**2, axis=1))
    usable = lengths > 0
    lengths = jnp.where(usable, lengths, 1)
    rows, caps = rows / lengths[:, None], caps * lengths
    low, high = (
        jnp.where(usable, low / lengths, -jnp.inf),
        jnp.where(usable, high / lengths, jnp.inf),
    )
    slots, indices = jnp.arange(size), jnp.arange(count)
    tolerance = eps * jnp.max(jnp.abs(gradient))

    def pivot(now: _Iterate) -> _Iterate:
        y, multipliers, basis, active, sides, entering, steps_left = now
        held = active >= 0
        values = rows @ y
        # An idle row is wrong if it is violated; one at its cap is wrong if it is slack.
        side = jnp.where(multipliers == 0, values > high, multipliers > 0)
        gap = values - jnp.where(side, high, low)
        wrong = jnp.where(side == (multipliers == 0), gap, -gap)
        wrong = jnp.where(jnp.any(indices == active[:, None], axis=0), 0, wrong)
        row = jnp.where(entering >= 0, entering, jnp.argmax(wrong))
        solved = (entering < 0) & ~(wrong[row] > tolerance + 4 * eps * jnp.max(jnp.abs(y)))
        way, own_side = jnp.sign(gap[row]), jnp.where(side[row], 1.0, -1.0)

        along = basis @ rows[row]
        free, rates = jnp.where(held, 0, along), jnp.where(held, along, 0)
        direction, reach = free @ basis, jnp.sum(free**2)
        independent = reach > (100 * eps) ** 2
        full = jnp.where(independent, jnp.abs(gap[row]) / reach, jnp.inf)

        # The step ends where the row is met, or where a multiplier reaches zero or its cap.
        movers = jnp.append(active, row)
        mover_sides = jnp.append(sides, own_side)
        growth = way * jnp.append(-rates, 1) * mover_sides
        ends = jnp.where(growth > 0, caps[movers], 0)
        room = jnp.maximum((ends - multipliers[movers] * mover_sides) / growth, 0)
        room = jnp.where(growth != 0, room, jnp.inf)
        blocker = jnp.argmin(room)
        length = jnp.minimum(full, room[blocker])
        stop = solved | ~jnp.isfinite(length)
        adds = ~stop & (full <= room[blocker])
        blocked = ~stop & ~adds
        drops = blocked & (blocker < size)
        length = jnp.where(stop, 0, length)

        change = jnp.where(indices == movers[:, None], (growth * mover_sides)[:, None], 0)
        multipliers = jnp.where(
            blocked & (indices == movers[blocker]),
            (ends * mover_sides)[blocker],
            multipliers + length * jnp.sum(change, axis=0),
        )

        # Adding reflects the free rows so that one of them carries the whole new direction.
        slot = jnp.where(adds, jnp.argmax(jnp.abs(free)), jnp.minimum(blocker, size - 1))
        here, old = slots == slot, basis[slot]
        norm = jnp.sqrt(reach) * jnp.sign(free[slot])
        mirror = (direction + norm * old) / (reach + norm * free[slot])
        dual = direction / reach
        added = jnp.where(
            here[:, None], dual, basis - jnp.outer(rates, dual) - jnp.outer(free, mirror)
        )
        unit = old / jnp.sqrt(jnp.sum(old**2))
        dropped = jnp.where(here[:, None], unit, basis - jnp.outer(held * (basis @ unit), unit))
        return _Iterate(
            y - way * length * direction * independent,
            multipliers,
            jnp.where(adds, added, jnp.where(drops, dropped, basis)),
            jnp.where(here & adds, row, jnp.where(here & drops, -1, active)),
            jnp.where(here & adds, own_side, sides),
            jnp.where(drops, row, -1),
            jnp.where(stop, 0, steps_left - 1),
        )

    none = jnp.asarray(-1, slots.dtype)
    start = _Iterate(
        -gradient,
        jnp.zeros_like(low),
        jnp.eye(size, dtype=rows.dtype),
        jnp.full(size, none),
        jnp.zeros_like(gradient),
        none,
        jnp.asarray(10 * size + 2 * min(count, 10 * size), slots.dtype),
    )
    end = jax.lax.while_loop(lambda now: now.steps_left > 0, pivot, start)
    held = end.active >= 0
    # Rounding on the way from the unconstrained minimum may be far larger than the step itself.
    limits = jnp.where(end.sides > 0, high[end.active], low[end.active])
    y = end.y - jnp.where(held, rows[end.active] @ end.y - limits, 0) @ end.basis
    inverse = jnp.where(held[:, None], end.basis / lengths[end.active, None], 0)
    return Step(y, end.multipliers / lengths, end.active, inverse)
