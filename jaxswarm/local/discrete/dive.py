"""Diving: descend with the discrete variables relaxed, round some of them, and descend again."""

import jax
import jax.numpy as jnp

from jaxswarm.core.random import Stream
from jaxswarm.local.discrete import neighbours
from jaxswarm.local.model import Model
from jaxswarm.local.sqp import start, subproblem
from jaxswarm.local.sqp.state import Descent
from jaxswarm.xla import fusion

SETTLED = (
    1e-3  # of the gap between two allowed values: this near one, a variable is rounded at once
)
ROUNDED_SHARE = 0.25  # of the others, at each stage


def opened(model: Model, descent: Descent) -> Descent:
    """A descent that has just begun, with its relaxable variables set free."""
    return _within(model, descent, jnp.asarray(model.relaxed))


def _within(model: Model, descent: Descent, loose: jax.Array) -> Descent:
    lower, upper, _ = box = descent.box
    lower, upper = jnp.where(loose, model.lower, lower), jnp.where(loose, model.upper, upper)
    return descent._replace(box=box._replace(lower=lower, upper=upper))


def _loose(model: Model, descent: Descent) -> jax.Array:
    return model.relaxed & (descent.box.upper > descent.box.lower)


def is_under_way(model: Model, descent: Descent) -> jax.Array:
    return jnp.any(_loose(model, descent))


def deeper(model: Model, descent: Descent, random: Stream) -> Descent:
    """The next stage. A variable rounds up or down at random, most likely to the nearer value.

    Those that round up go first: a switch that is forced on seldom makes the rest infeasible.
    """
    problem, x, loose = model.problem, descent.x, _loose(model, descent)
    rank, last = neighbours.ranks_of(problem, problem.snap(x))
    nearest = neighbours.assigned(problem, x, rank)
    beyond = neighbours.assigned(problem, x, jnp.clip(rank + jnp.sign(x - nearest), 0, last))
    share = jnp.where(beyond != nearest, (x - nearest) / (beyond - nearest), 0)
    chance, order = random.uniform_pair("rounding", x.shape)
    fractional = loose & (share > SETTLED)
    height = jnp.where(fractional, jnp.where(beyond > nearest, share, 1 - share), 0)
    urge = jnp.where(fractional, height * (1 + order), 0)
    chosen = fractional & (urge >= (1 - ROUNDED_SHARE) * fusion.apart(jnp.max(urge)))
    rounded = jnp.where(chosen & (chance < share), beyond, nearest)
    loose &= ~chosen & jnp.any(fractional)
    x = jnp.where(model.relaxed & ~loose, rounded, x)
    return _within(
        model, start.begin(model, descent, x, subproblem.learnt_radius(model, descent)), loose
    )
