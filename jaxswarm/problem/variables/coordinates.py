"""The coordinates in which a search moves: logarithms where asked, and a finite box to sample."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.problem.variables.discrete import Discrete
from jaxswarm.problem.variables.layout import Layout
from jaxswarm.support import checks, precision

# An open variable that reaches this many times its scale has diverged, as in Ipopt. Float32 must
# still be able to square it.
_HORIZON = {"float64": 1e20, "float32": 1e12}
_LARGEST = {"float64": 1e150, "float32": 1e18}
# An open side of the box lies this many times as far from the start as its farthest point.
ROOM = 2


@dataclasses.dataclass(frozen=True)
class Scaling:
    logarithmic: tuple[int, ...] = ()
    open: bool | None = False  # whether a bound is infinite; None if the bounds are traced


class StartRegion(NamedTuple):
    """Where the search for open variables starts, in the user's units."""

    centre: jax.Array
    scale: jax.Array
    is_open: jax.Array

    @property
    def horizon(self) -> jax.Array:
        name = self.scale.dtype.name
        return jnp.minimum(_HORIZON[name] * jnp.maximum(self.scale, 1), _LARGEST[name])

    def has_diverged(self, x: jax.Array, fun: jax.Array) -> jax.Array:
        """Whether an open variable is near the horizon, or the objective near overflow."""
        far = jnp.abs(x - self.centre) >= self.horizon / ROOM
        return jnp.any(self.is_open & (far | (fun < -(_LARGEST[fun.dtype.name] ** 1.5))))


def read_scaling(
    layout: Layout, logarithmic: Any, discrete: Discrete, lower: Any, upper: Any
) -> Scaling:
    """Check the argument `logarithmic` against the bounds, and note whether one is infinite."""
    flags = layout.flags(logarithmic, "logarithmic")
    for index in set(discrete.unordered) & set(np.flatnonzero(flags).tolist()):
        if np.ndim(logarithmic) or not isinstance(logarithmic, bool | np.bool_):
            raise ValueError(f"{layout.label(index)} cannot be logarithmic: it chooses an object")
        flags[index] = False
    if not checks.is_traced(lower):
        for index in np.flatnonzero(flags & ~(lower > 0))[:1]:
            raise ValueError(
                f"{layout.label(index)} is logarithmic, so its lower bound must be above zero; got "
                f"{lower[index]:g}. Give the smallest value that matters, such as 1e-12"
            )
    known = [side for side in (lower, upper) if not checks.is_traced(side)]
    is_open = any(np.isinf(side).any() for side in known)
    return Scaling(
        tuple(np.flatnonzero(flags).tolist()), is_open or (False if len(known) == 2 else None)
    )


class Space:
    """A problem's variables as a search sees them. Each method takes one flat point."""

    def __init__(self, problem: Any, start_region: StartRegion | None = None) -> None:
        self._discrete, self._real = problem._discrete, precision.real()
        self._is_log = problem.logarithmic
        self.has_logarithms = bool(problem._scaling.logarithmic)
        self._lower, self._upper = (
            jnp.asarray(side, self._real) for side in (problem.lower, problem.upper)
        )
        self.start_region = start_region
        if start_region is None and problem._scaling.open is not False:
            self.start_region = self.start_region_around(jnp.zeros((1, problem.dim), self._real))

    def start_region_around(self, starts: jax.Array) -> StartRegion:
        """The scale is that of the starts, which are rows, and of a finite bound; or else 1."""
        lower, upper, starts = jax.lax.stop_gradient((self._lower, self._upper, starts))
        bound = jnp.where(jnp.isfinite(lower), lower, jnp.where(jnp.isfinite(upper), upper, 0))
        scale = jnp.maximum(jnp.max(jnp.abs(starts), axis=0), jnp.abs(bound))
        centre = jnp.clip(starts[0], lower, upper)
        return StartRegion(centre, jnp.where(scale > 0, scale, 1), jnp.isinf(upper - lower))

    def encode(self, x: jax.Array) -> jax.Array:
        if not self.has_logarithms:
            return x
        return jnp.where(self._is_log, jnp.log(jnp.where(self._is_log, x, 1)), x)

    def decode(self, z: jax.Array) -> jax.Array:
        """The point in the user's units. A bound gives exactly that bound, and keeps its slope."""
        if not self.has_logarithms:
            return z
        x, lower, upper = jnp.exp(jnp.where(self._is_log, z, 0)), self._lower, self._upper
        exact = jnp.where(z >= self.encode(upper), upper, jnp.clip(x, lower, upper))
        exact = jnp.where(z <= self.encode(lower), lower, exact)
        exact, held = jax.lax.stop_gradient((exact, x))
        return jnp.where(self._is_log, exact + (x - held), z)

    def allowed(self, z: jax.Array) -> jax.Array:
        """The nearest allowed point, in the user's units."""
        return self._discrete.snap(self.decode(z), self._lower, self._upper)

    def _within(self, reach: jax.Array) -> tuple[jax.Array, jax.Array]:
        assert self.start_region is not None
        centre, reach = self.start_region.centre, jnp.minimum(reach, self.start_region.horizon)
        return (
            self.encode(jnp.where(jnp.isinf(self._lower), centre - reach, self._lower)),
            self.encode(jnp.where(jnp.isinf(self._upper), centre + reach, self._upper)),
        )

    def limits(self) -> tuple[jax.Array, jax.Array]:
        """The bounds, with the horizon in the place of an infinite one."""
        if self.start_region is None:
            return self.encode(self._lower), self.encode(self._upper)
        return self._within(self.start_region.horizon)

    def box(self, *points: jax.Array, widening: Any = 1) -> tuple[jax.Array, jax.Array]:
        """The bounds, with open sides placed to leave room around the start and `points`."""
        if self.start_region is None:
            return self.limits()
        reach = widening * self.start_region.scale
        for z in points:
            reach = jnp.maximum(reach, jnp.abs(self.decode(z) - self.start_region.centre))
        return self._within(ROOM * jax.lax.stop_gradient(reach))

    def sample(self, unit: jax.Array, box: tuple[jax.Array, jax.Array]) -> jax.Array:
        """The point of `box` that uniform numbers in [0, 1) stand for."""
        z = jnp.minimum(box[0] + unit * (box[1] - box[0]), box[1])
        picked = self._discrete.pick(z, unit, self._lower, self._upper)
        if not self.has_logarithms:
            return picked
        by_decades = self._is_log & ~self._discrete.is_listed(len(z))
        return jnp.where(by_decades, z, self.encode(jnp.where(by_decades, 1, picked)))
