"""Integer and listed-value variables. Swarms fly freely and are evaluated at allowed values."""

import dataclasses
import functools
import itertools
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.problem.variables.categories import (
    MAX_EXACT,
    Categories,
    is_number,
    name_of,
    stored_name_of,
)
from jaxswarm.problem.variables.layout import Layout
from jaxswarm.support import checks
from jaxswarm.support.identity import Identity

MAX_CHOICES = 1_000_000  # of one variable; a list is held in memory, and in the compiled solver
_SHORT_LIST = 256  # up to here, comparing with every value is quicker than bisection


@dataclasses.dataclass(frozen=True)
class Discrete:
    """Which flat variables are integers, and which take their values from a list."""

    integers: tuple[int, ...] = ()
    choices: tuple[tuple[int, tuple[float, ...]], ...] = ()
    unordered: tuple[int, ...] = ()  # the listed ones whose values are places in a list of objects
    relaxable: bool = False

    def __bool__(self) -> bool:
        return bool(self.integers or self.choices)

    @functools.cached_property
    def whole(self) -> frozenset[int]:
        """The integers, with the variables whose listed values are integers."""
        listed = (index for index, values in self.choices if isinstance(values[0], int))
        return frozenset([*self.integers, *listed])

    def is_integer(self, size: int) -> np.ndarray:
        return np.isin(np.arange(size), self.integers)

    def is_listed(self, size: int) -> np.ndarray:
        return np.isin(np.arange(size), [index for index, _ in self.choices])

    def is_unordered(self, size: int) -> np.ndarray:
        return np.isin(np.arange(size), self.unordered)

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
            nearest = jnp.asarray(table, x.dtype)[np.arange(size), _nearest_places(table, x)]
            x = jnp.where(self.is_listed(size), nearest, x)
        return x

    def allows(self, points: np.ndarray) -> np.ndarray:
        """Whether each point, on the last axis, has only allowed values."""
        whole = points[..., list(self.integers)]
        allowed = (whole == np.round(whole)).all(axis=-1)
        for index, values in self.choices:
            allowed &= np.isin(points[..., index], values)
        return allowed

    def ranks(self, x: Any, lower: Any, upper: Any) -> tuple[jax.Array, jax.Array]:
        """Each value's place among those allowed, from 0, and the last; zero if continuous."""
        size = len(lower)
        rank, last = (jnp.where(self.is_integer(size), end - lower, 0) for end in (x, upper))
        if self.choices:
            table, counts = self._table(size)
            passed = _nearest_places(table, x)
            rank = jnp.where(self.is_listed(size), jnp.minimum(passed, counts - 1), rank)
            last = jnp.where(self.is_listed(size), counts - 1, last)
        return rank.astype(x.dtype), last.astype(x.dtype)

    def at_ranks(self, x: Any, rank: jax.Array, lower: Any) -> jax.Array:
        """`x` with its discrete variables at these places."""
        size = len(lower)
        x = jnp.where(self.is_integer(size), lower + rank, x).astype(x.dtype)
        if self.choices:
            table = jnp.asarray(self._table(size)[0], x.dtype)
            place = jnp.where(self.is_listed(size), rank, 0).astype(np.int32)
            x = jnp.where(self.is_listed(size), table[np.arange(size), place], x)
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


def _nearest_places(table: np.ndarray, x: Any) -> jax.Array:
    """For each variable, how many midpoints between its values lie below it."""
    midpoints = (table[:, 1:] + table[:, :-1]) / 2
    if table.shape[1] <= _SHORT_LIST:
        return jnp.sum(x[:, None] > midpoints, axis=1)
    return jnp.where(jnp.isnan(x), 0, jax.vmap(jnp.searchsorted)(jnp.asarray(midpoints), x))


def read_discrete(
    layout: Layout, integrality: Any, choices: Any, lower: Any, upper: Any
) -> tuple[Discrete, Categories, Any, Any]:
    """Check the two arguments, and tighten the bounds to the outermost allowed values."""
    if integrality is None and choices is None:
        return Discrete(), Categories(), lower, upper
    if choices is not None and not isinstance(choices, Mapping):
        raise TypeError(f"choices maps a variable's index to its allowed values; got {choices!r}")
    traced = checks.is_traced((lower, upper))
    xp: Any = jnp if traced else np
    integer = layout.flags(integrality, "integrality")
    lower = xp.where(integer, xp.ceil(lower), lower)
    upper = xp.where(integer, xp.floor(upper), upper)
    if not traced:
        for index in np.flatnonzero(lower > upper)[:1]:
            raise ValueError(f"no integer lies within the bounds of {layout.label(index)}")

    listed, objects = {}, {}
    for key, given in (choices or {}).items():
        indices = layout.indices(key)
        given = _as_list(given, layout.label(indices[0]))
        for index in indices:
            if not all(map(is_number, given)):
                values, objects[index] = np.arange(len(given), dtype=float), given
            else:
                values = _allowed_values(given, layout.label(index), bool(integer[index]))
                if not traced:
                    values = values[(values >= lower[index]) & (values <= upper[index])]
            if not values.size:
                raise ValueError(f"no choice for {layout.label(index)} is within its bounds")
            here = np.arange(layout.size) == index
            lower, upper = xp.where(here, values[0], lower), xp.where(here, values[-1], upper)
            is_whole = integer[index] or all(isinstance(v, numbers.Integral) for v in given)
            if is_whole and index not in objects and np.abs(values).max() <= MAX_EXACT:
                values = values.astype(np.int64)
            listed[index] = tuple(values.tolist())
    integers = tuple(index for index in np.flatnonzero(integer).tolist() if index not in listed)
    if not traced:
        for index in np.flatnonzero(integer & np.isinf(upper - lower))[:1]:
            raise ValueError(f"{layout.label(index)} is an integer, so it needs finite bounds")
    held = tuple((index, tuple(map(Identity, objects[index]))) for index in sorted(objects))
    discrete = Discrete(integers, tuple(sorted(listed.items())), tuple(sorted(objects)))
    return discrete, Categories(held), lower, upper


def _as_list(given: Any, label: str) -> list[Any]:
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        raise TypeError(f"the choices for {label} must be a list; got {given!r}")
    listed = list(itertools.islice(given, MAX_CHOICES + 1))
    if len(listed) > MAX_CHOICES:
        raise ValueError(
            f"{label} has more than {MAX_CHOICES:,} choices, which is the limit. For a range of "
            "integers, give bounds and integrality"
        )
    # The order of a set differs from one process to the next, and a seed's results must not.
    if isinstance(given, set | frozenset):
        listed.sort(key=lambda choice: (stored_name_of(choice), name_of(choice)))
    return listed


def _allowed_values(given: Any, label: str, integer: bool) -> np.ndarray:
    try:
        values = np.unique(np.array(given, np.float64))
    except (TypeError, ValueError):
        raise TypeError(f"the choices for {label} must be real numbers") from None
    if not values.size or not np.isfinite(values).all():
        raise ValueError(f"the choices for {label} must be one or more finite numbers")
    if integer and (values != np.round(values)).any():
        raise ValueError(f"{label} is an integer, but its choices hold fractions")
    return values
