"""The augmented Lagrangian of a descent, and the outer iteration that updates its multipliers
(Nocedal and Wright, 17.4). Rows are measured by their steepness, so no choice depends on units."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.local.model import Model

FIRST_PENALTY = 10  # in units of the objective's slope, for a row that is missed by a whole box
PENALTY_GROWTH, ENOUGH_PROGRESS = 4, 0.5  # when an outer iteration fails to halve the residual
# The iterates come from outside, so they aim this share of the box inside each constraint. Each
# time that gives a feasible point, they aim closer.
FIRST_MARGIN, MARGIN_CUT = 1e-4, 0.02
LEAST_MARGIN_POWER, NEGLIGIBLE_POWER = 0.8, 0.65  # of eps
# An inner minimisation is exact enough once its gradient is this share of the multipliers' change.
INNER_TOLERANCE = 0.1


class Lagrangian(NamedTuple):
    steepness: jax.Array  # of each value, across the box
    multipliers: jax.Array
    penalty: jax.Array
    margin: jax.Array
    residual: jax.Array  # at the last update, as a share of the box

    @property
    def stiffness(self) -> jax.Array:
        return self.penalty * self.steepness[0] / self.steepness[1:] ** 2

    def estimates(self, model: Model, values: jax.Array) -> jax.Array:
        """The multipliers that `values` suggest: the slope of each row's term."""
        low, high = model.limits(self.margin * self.steepness[1:])
        shifted = values[1:] + self.multipliers / self.stiffness
        return self.stiffness * (shifted - jnp.clip(shifted, low, high))

    def rise(self, model: Model, old: jax.Array, new: jax.Array) -> jax.Array:
        """From the values `old` to `new`. Its own value would round the difference away."""
        before, after = self.estimates(model, old), self.estimates(model, new)
        rise = new[0] - old[0] + jnp.sum((after - before) * (after + before) / self.stiffness) / 2
        return jnp.where(jnp.isfinite(rise), rise, jnp.inf)

    def change(self, model: Model, values: jax.Array) -> jax.Array:
        """By how much an update would change the gradient, row by row."""
        return (self.estimates(model, values) - self.multipliers) * self.steepness[1:]


def first(model: Model) -> Lagrangian:
    zero = jnp.zeros((), model.real)
    return Lagrangian(
        steepness=jnp.zeros(model.rows + 1, model.real),
        multipliers=jnp.zeros(model.rows, model.real),
        penalty=zero + FIRST_PENALTY,
        margin=zero + FIRST_MARGIN,
        residual=zero + jnp.inf,
    )


def is_closest(model: Model, now: Lagrangian, values: jax.Array) -> jax.Array:
    """Whether the margin is as small as rounding allows, or costs next to nothing."""
    cost = now.margin * (jnp.abs(now.estimates(model, values)) @ now.steepness[1:])
    negligible = cost <= model.eps**NEGLIGIBLE_POWER * jnp.abs(values[0])
    return negligible | (now.margin <= model.eps**LEAST_MARGIN_POWER)


def updated(model: Model, now: Lagrangian, values: jax.Array, feasible: jax.Array) -> Lagrangian:
    """After an inner minimisation has ended at `values`."""
    change = jnp.max(jnp.abs(now.change(model, values)), initial=0)
    residual = change / (now.penalty * now.steepness[0])
    slow = residual > ENOUGH_PROGRESS * now.residual
    # Constraints that leave no interior cannot be met with a margin.
    closer = feasible | (slow & (residual < 2 * now.margin))
    closer &= residual < 2 * now.margin
    least = model.eps**LEAST_MARGIN_POWER
    stiffer = jnp.minimum(PENALTY_GROWTH * now.penalty, model.eps**-0.75)
    return now._replace(
        multipliers=now.estimates(model, values),
        penalty=jnp.where(slow & ~closer, stiffer, now.penalty),
        margin=jnp.where(closer, jnp.maximum(MARGIN_CUT * now.margin, least), now.margin),
        residual=jnp.where(closer, jnp.inf, residual),
    )
