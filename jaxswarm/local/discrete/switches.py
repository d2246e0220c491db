"""Constraints on a single continuous variable, such as -M z <= x <= M z with a switch z.

While the switch is off they hold at one value alone. So a descent aims at such a constraint itself,
with no margin, and lands on it exactly.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.local.model import Model
from jaxswarm.local.sqp.state import Descent, Switches

# Of the way to a root: how far off a slope by differences may put it, in roots of eps.
SLOPE_ERROR = 100
_ROUNDINGS = 32


def _slack(move: jax.Array) -> jax.Array:
    return SLOPE_ERROR * jnp.finfo(move.dtype).eps ** 0.5 * jnp.abs(move)


def single(model: Model, now: Descent) -> jax.Array:
    """The inequalities that one variable alone can change."""
    return (jnp.sum(now.jacobian[1:] != 0, axis=1) == 1) & ~model.is_equality


def located(model: Model, now: Descent) -> Switches:
    """The limits that those put on each variable, to first order."""
    assert now.switches is not None
    slopes, fold = jnp.where(single(model, now)[:, None], now.jacobian[1:], 0), now.switches.fold
    moves = -now.values[1:, None] / slopes
    down = jnp.max(jnp.where(slopes < 0, moves, -np.inf), axis=0, initial=-np.inf)
    up = jnp.min(jnp.where(slopes > 0, moves, np.inf), axis=0, initial=np.inf)

    def root(move: jax.Array) -> jax.Array:
        x, slack = now.x + move, jnp.where(jnp.isfinite(move), _slack(move), 0)
        x = jnp.where(jnp.abs(x) <= slack, 0, x)
        return jnp.where(jnp.abs(x - fold) <= _slack(model.span), fold, x)

    return Switches(root(down), root(up), fold)


def box(now: Descent) -> tuple[jax.Array, jax.Array]:
    """The bounds, and the side that a folded constraint's tangent does not show."""
    assert now.switches is not None
    lower, upper, fold = now.switches
    return (
        jnp.where(upper == fold, jnp.maximum(fold, now.box.lower), now.box.lower),
        jnp.where(lower == fold, jnp.minimum(fold, now.box.upper), now.box.upper),
    )


def landed(now: Descent, x: jax.Array, reach: jax.Array) -> jax.Array:
    """`x` on the limits that it all but reaches. Its rounding is proportional to `reach`."""
    assert now.switches is not None
    error = _slack(x - now.x) + _ROUNDINGS * jnp.finfo(x.dtype).eps * reach
    for limit in now.switches[:2]:
        x = jnp.where(jnp.abs(x - limit) <= error, limit, x)
    return x


def with_folds(model: Model, now: Descent, values: jax.Array) -> Switches:
    """After a trial. A constraint like |x - c| <= 0 shows itself by the mirror image of its
    tangent's value, and c is remembered for the rest of the run."""
    assert now.switches is not None
    (lower, upper, fold), move = now.switches, now.point - now.x
    slopes, found = jnp.where(single(model, now)[:, None], now.jacobian[1:], 0), values[1:, None]
    foreseen = now.values[1:, None] + slopes * move[None]
    # Within its slope's error of zero, a straight constraint would be its own mirror image.
    error = _slack(slopes * move[None])
    mirrors = (foreseen < -error) & (jnp.abs(found + foreseen) < error)
    side = jnp.sum(jnp.where(mirrors, slopes, 0), axis=0)
    learnt = jnp.where(side > 0, upper, jnp.where(side < 0, lower, fold))
    # A landing that narrowly misses c tells how far off it is, but not to which side: try each.
    miss = jnp.max(jnp.where((slopes != 0) & (found > 0), found / jnp.abs(slopes), 0), axis=0)
    miss *= 1 - 2 * ((now.iterations + now.search.trials) % 2)
    learnt += jnp.where((now.point == fold) & (jnp.abs(miss) < _slack(model.span)), miss, 0)
    lower, upper = (jnp.where(limit == fold, learnt, limit) for limit in (lower, upper))
    return Switches(lower, upper, learnt)
