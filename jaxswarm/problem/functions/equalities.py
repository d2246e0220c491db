"""Equalities with no `eq_tol`, which hold where a slight move of the variables could meet them.

So no unit matters, and nor does the size of the box. A search sees one that holds as exactly zero.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.support import precision

# A swarm cannot follow a surface, but only a band around it, so its variables may move by this
# share of their size. A descent's may move only as far as rounding might have moved them.
SWARMS_SLACK = 1e-4
_LARGE_SLACK = {"float64": 1e-8, "float32": 1e-4}  # which a descent with no matrix can reach
# A small variable is rounded further in a sum such as 1 + x: by this much, up to this share of it.
_BESIDE_ONE, _SMALL_SLACK = 1e-15, 1e-11
_ROUNDINGS = {"float64": 1000, "float32": 32}
_DISCRETE_ROUNDINGS = 32  # fewer, so that a sum of whole numbers is not met when it is off by one
_AT_ZERO = 1.5  # by this power of eps of its range, a variable may move that has no size
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)
STEP = 0.01  # of a variable's size: over which an equality's slope is measured


def large_slack() -> float:
    return _LARGE_SLACK[precision.current()]


def _span(problem: Any, xp: Any, x: Any) -> Any:
    span = xp.asarray(problem.upper - problem.lower, x.dtype)
    return xp.where(xp.isinf(span), xp.maximum(xp.abs(x), 1), span)


def allowed_moves(problem: Any, xp: Any, x: Any, slack: float) -> Any:
    """Of each variable at the points `x`, which are in rows."""
    eps, span, size = float(np.finfo(precision.real()).eps), _span(problem, xp, x), xp.abs(x)
    moves = slack * xp.minimum(size, span)
    moves += xp.minimum(_SMALL_SLACK * size, _BESIDE_ONE * xp.minimum(span, 1))
    moves += _ROUNDINGS[precision.current()] * eps * size
    moves += xp.where(problem.logarithmic, 0, eps**_AT_ZERO * span)
    return xp.where(problem.continuous, moves, _DISCRETE_ROUNDINGS * eps * size)


def judged(problem: Any, x: jax.Array, slack: float, evaluate: Any = None) -> tuple[Any, Any, Any]:
    """A traceable problem's values at one flat point, as a search sees them."""
    evaluate = evaluate or problem._evaluate_in_jax
    fun, ineq, eq = evaluate(x)
    if problem.eq_tol is not None or not eq.size:
        return fun, ineq, eq
    x, held = jax.lax.stop_gradient((x, eq))
    points, shares = _neighbours(problem, x, slack)
    changes = jnp.abs(jax.vmap(jax.vmap(lambda x: evaluate(x)[2]))(points) - held)
    # The lesser of two opposite changes, as one may be a jump or NaN.
    changes = jnp.nan_to_num(jnp.fmin(*changes), posinf=0)
    holds = jnp.abs(held) <= jnp.max(shares[:, None] * changes, axis=0)
    return fun, ineq, jnp.where(holds, eq - held, eq)  # which keeps the slope


def _neighbours(problem: Any, x: jax.Array, slack: float) -> tuple[jax.Array, jax.Array]:
    """Pairs of opposite points, and the share of the way to each pair that `x` may move."""
    lower, upper = jax.lax.stop_gradient((problem.lower, problem.upper))
    # Two directions, as the changes of an equality's terms may cancel in one. By the golden angle,
    # variables that are near each other never move alike in both.
    angles, eps = 1 + _GOLDEN_ANGLE * np.arange(len(x)), jnp.finfo(x.dtype).eps
    ways = np.array([np.cos(angles), np.sin(angles)]) * (1 - np.arange(len(x)) % 7 / 24)
    ways, span = ways.astype(x.dtype), jnp.asarray(upper - lower, x.dtype)
    movable = problem.continuous & (span > 0)
    # By the box alone, so that it is found once. Rounding counts for more in one far from zero.
    far = jnp.where(movable & (span < np.inf), jnp.maximum(-lower, upper) / span, 1)
    rounding = _ROUNDINGS[precision.current()] * eps * jnp.max(far, initial=1)
    share, moves = (
        (max(slack, _SMALL_SLACK) + rounding) / STEP,
        allowed_moves(problem, jnp, x, slack),
    )
    steps = ways * jnp.where(movable, 1 / share, 0)[None] * moves[None]
    shares = jnp.full(2, share, x.dtype)
    if not problem.continuous.all():
        strides = jnp.where(problem.continuous, 0, jnp.abs(x) + 1)
        steps = jnp.concatenate([steps, ways * strides[None]])
        shares = jnp.append(shares, jnp.full(2, _DISCRETE_ROUNDINGS * eps))

    def toward(step: jax.Array) -> jax.Array:
        ahead, behind = (jnp.where(way > 0, upper - x, x - lower) for way in (step, -step))
        step = jnp.where(ahead >= jnp.minimum(jnp.abs(step), behind), step, -step)
        moved = jnp.clip(x + step, lower, upper)
        return jnp.where(step == 0, x, problem.snap(moved))

    points = jax.vmap(jax.vmap(toward))(jnp.stack([steps, -steps]))
    return jax.lax.stop_gradient((points, shares))
