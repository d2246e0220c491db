"""Integer and listed-value variables. Swarms fly freely and are evaluated at allowed values."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.problem.variables import Layout
from jaxswarm.support import checks


@dataclasses.dataclass(frozen=True)
class Discrete:
    """Which flat variables are integers, and which take their values from a list."""

    integers: tuple[int, ...] = ()
    choices: tuple[tuple[int, tuple[float, ...]], ...] = ()

    def __bool__(self) -> bool:
        return bool(self.integers or self.choices)

    def is_integer(self, size: int) -> np.ndarray:
        return np.isin(np.arange(size), self.integers)

    def is_listed(self, size: int) -> np.ndarray:
        return np.isin(np.arange(size), [index for index, _ in self.choices])

    def _table(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """A row of values per variable, padded with its last, and the length of each list."""
        table = np.zeros((size, max(len(values) for _, values in self.choices)))
        counts = np.ones(size, np.int32)
        for index, values in self.choices:
            table[index] = values + values[-1:] * (table.shape[1] - len(values))
            counts[index] = len(values)
        return table, counts

    def snap(self, x: Any, lower: Any, upper: Any) -> jax.Array:
        """The nearest allowed values to one point. Discrete variables carry no derivative."""
        size = len(lower)
        if self.integers:
            whole = jax.lax.stop_gradient(jnp.clip(jnp.round(x), lower, upper))
            x = jnp.where(self.is_integer(size), whole + 0.0, x)
        if self.choices:
            table, _ = self._table(size)
            passed = x[:, None] > (table[:, 1:] + table[:, :-1]) / 2
            nearest = jnp.asarray(table, x.dtype)[np.arange(size), jnp.sum(passed, axis=1)]
            x = jnp.where(self.is_listed(size), nearest, x)
        return x

    def pick(self, x: jax.Array, unit: jax.Array, lower: Any, upper: Any) -> jax.Array:
        """Replace the discrete variables of `x`, giving each allowed value an equal share of
        the uniform numbers `unit`."""
        size = len(lower)
        if self.integers:
            whole = jnp.minimum(lower + jnp.floor(unit * (upper - lower + 1)), upper)
            x = jnp.where(self.is_integer(size), whole, x)
        if self.choices:
            table, counts = self._table(size)
            place = jnp.minimum((unit * counts.astype(x.dtype)).astype(np.int32), counts - 1)
            listed = jnp.asarray(table, x.dtype)[np.arange(size), place]
            x = jnp.where(self.is_listed(size), listed, x)
        return x


def read_discrete(
    layout: Layout, integrality: Any, choices: Any, lower: Any, upper: Any
) -> tuple[Discrete, Any, Any]:
    """Check the two arguments, and tighten the bounds to the outermost allowed values."""
    if integrality is None and choices is None:
        return Discrete(), lower, upper
    traced = checks.is_traced((lower, upper))
    xp: Any = jnp if traced else np
    integer = layout.spread(False if integrality is None else integrality, "integrality")
    if not np.isin(integer, (0, 1)).all():
        raise ValueError(f"integrality takes one bool per variable; got {integrality!r}")
    integer = integer == 1
    lower = xp.where(integer, xp.ceil(lower), lower)
    upper = xp.where(integer, xp.floor(upper), upper)
    if not traced:
        for index in np.flatnonzero(lower > upper)[:1]:
            raise ValueError(f"no integer lies within the bounds of {layout.label(index)}")

    if choices is not None and not isinstance(choices, Mapping):
        raise TypeError(f"choices maps a variable's index to its allowed values; got {choices!r}")
    listed = {}
    for key, given in (choices or {}).items():
        for index in layout.indices(key):
            values = _allowed_values(given, layout.label(index), bool(integer[index]))
            if not traced:
                values = values[(values >= lower[index]) & (values <= upper[index])]
                if not values.size:
                    raise ValueError(f"no choice for {layout.label(index)} is within its bounds")
            here = np.arange(layout.size) == index
            lower, upper = xp.where(here, values[0], lower), xp.where(here, values[-1], upper)
            listed[index] = tuple(values.tolist())
    integers = tuple(index for index in np.flatnonzero(integer).tolist() if index not in listed)
    return Discrete(integers, tuple(sorted(listed.items()))), lower, upper


def _allowed_values(given: Any, label: str, integer: bool) -> np.ndarray:
    try:
        values = np.unique(np.array(list(given), np.float64))
    except (TypeError, ValueError):
        raise TypeError(f"the choices for {label} must be a list of numbers") from None
    if not values.size or not np.isfinite(values).all():
        raise ValueError(f"the choices for {label} must be one or more finite numbers")
    if integer and (values != np.round(values)).any():
        raise ValueError(f"{label} is an integer, but its choices hold fractions")
    return values
