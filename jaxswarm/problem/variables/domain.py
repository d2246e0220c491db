"""A problem's variables: their bounds and kinds, and their flat and their given form."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.problem.variables.coordinates import Space, read_scaling
from jaxswarm.problem.variables.discrete import read_discrete
from jaxswarm.problem.variables.layout import MAX_BOUND, check_bounds, opened, read_bounds
from jaxswarm.support import precision


class Domain:
    """The base of `Problem`, whose docstring has the arguments."""

    traceable: bool

    def __init__(
        self,
        lower: Any,
        upper: Any,
        integrality: Any,
        choices: Any,
        logarithmic: Any,
        relaxable: bool,
    ) -> None:
        self._layout, lower, upper = read_bounds(lower, upper, choices)
        discrete, self._categories, self.lower, self.upper = read_discrete(
            self._layout, integrality, choices, lower, upper
        )
        self._discrete = dataclasses.replace(discrete, relaxable=bool(relaxable))
        self._stated = self.lower, self.upper
        may_open = self.continuous & ~self._layout.flags(logarithmic, "logarithmic")
        self.lower, self.upper = opened(self.lower, self.upper, may_open)
        check_bounds(self._layout, self.lower, self.upper, MAX_BOUND)
        self._scaling = read_scaling(self._layout, logarithmic, discrete, self.lower, self.upper)

    @property
    def dim(self) -> int:
        """The number of variables."""
        return self._layout.size

    @property
    def integrality(self) -> np.ndarray:
        """One bool per flat variable, true for integers."""
        return self._discrete.is_integer(self.dim)

    @property
    def choices(self) -> dict[int, tuple[Any, ...]]:
        """The allowed values of each listed-value variable, by flat index."""
        return dict(self._discrete.choices) | self._categories.objects

    @property
    def logarithmic(self) -> np.ndarray:
        """One bool per flat variable, true for those that are searched by decades."""
        return np.isin(np.arange(self.dim), self._scaling.logarithmic)

    @property
    def relaxable(self) -> bool:
        """Whether the functions may be called between allowed values."""
        return self._discrete.relaxable

    @property
    def continuous(self) -> np.ndarray:
        """One bool per flat variable, true unless it is an integer or has listed values."""
        return ~(self.integrality | self._discrete.is_listed(self.dim))

    @property
    def _variables(self) -> tuple[Any, ...]:
        """All that is static of the variables, but for the objects among their choices."""
        return self._layout, self._discrete, self._scaling

    def unflatten(self, x: Any) -> Any:
        """Flat variables, on the last axis, in the structure in which the bounds were given.

        In a flat point, and in JAX arrays, a chosen object is its place in its list.
        """
        if isinstance(x, jax.Array) or (self._layout.is_vector and not self._categories):
            return self._layout.unflatten(x)
        return self._categories.with_objects(self._layout, np.asarray(x), self._integers)

    @property
    def _integers(self) -> frozenset[int] | None:
        """The flat variables that plain Python gets as integers. None if JAX gets them."""
        return None if self.traceable else self._discrete.whole

    def flatten(self, x: Any, what: str = "x") -> Any:
        """The inverse of `unflatten`. An error calls `x` by the name `what`."""
        if self._categories:
            x = self._categories.with_places(self._layout, x, what)
        return self._layout.flatten(x, what)

    def snap(self, x: Any) -> jax.Array:
        """One flat point with its discrete variables moved to the nearest allowed values."""
        return self._discrete.snap(jnp.asarray(x, precision.real()), self.lower, self.upper)

    def from_unit(self, unit: jax.Array) -> jax.Array:
        """The flat point that uniform numbers in [0, 1) stand for: uniform within the bounds,
        and with an equal chance for each allowed value of a discrete variable."""
        space = Space(self)
        z = space.sample(unit, space.box())
        return space.allowed(z) if space.has_logarithms else z
