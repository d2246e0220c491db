"""What both suites share: the first variables place a point along the front, and all of them give
its distance from it. Objectives and constraints depend on those two alone, so the true front can be
found by a scan."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.problem import Problem
from jaxswarm.support import precision, spacing

# Places along each axis of the scan, and points of its result, by the number of objectives.
_PLACES, _FRONT_POINTS = {2: 20_001, 3: 241}, {2: 1_000, 3: 3_000}
_DISTANCES = np.arange(0, 1.5, 1 / 400)  # no front lies further out
_BISECTIONS = 30


@dataclasses.dataclass(frozen=True, eq=False)
class Family:
    """`shape(place, distance)` gives the objectives, which rise with distance, and inequalities."""

    shape: Callable[[Any, Any], tuple[list[Any], list[Any]]]
    distance: Callable[[Any, int], Any]
    least_distance: float
    objectives: int
    upper: float = 1.0

    def model(self, x: jax.Array) -> dict[str, Any]:
        first = self.objectives - 1
        fun, ineq = self.shape(x[:first], self.distance(x, first))
        return {"fun": fun, "ineq": ineq}

    def problem(self, name: str, variables: int) -> Problem:
        box = np.zeros(variables), self.upper
        return Problem(self.model, *box, name=name, objectives=self.objectives)

    @functools.cached_property
    def front(self) -> np.ndarray:
        """Evenly spread points of the true front: the nearest feasible distance at each place."""
        axis = np.linspace(0, self.upper, _PLACES[self.objectives])
        places = np.stack(np.meshgrid(*[axis] * (self.objectives - 1))).reshape(
            -1, axis.size ** (self.objectives - 1)
        )
        with precision.scope("float64"):
            fun, feasible = map(np.asarray, jax.jit(jax.vmap(self._nearest))(places.T))
        fun = fun[feasible][spacing.non_dominated(fun[feasible])]
        ends = np.unique(fun.argmin(axis=0))
        return fun[spacing.farthest_first(fun, ends, _FRONT_POINTS[self.objectives])]

    def _nearest(self, place: jax.Array) -> tuple[jax.Array, jax.Array]:
        def is_feasible(extra: Any) -> jax.Array:
            return jnp.max(jnp.hstack(self.shape(place, self.least_distance + extra)[1])) <= 0

        def scan(found: jax.Array, extra: jax.Array) -> tuple[jax.Array, None]:
            return jnp.where(is_feasible(extra), extra, found), None

        def halve(_: Any, ends: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            middle = (ends[0] + ends[1]) / 2
            inside = is_feasible(middle)
            return jnp.where(inside, ends[0], middle), jnp.where(inside, middle, ends[1])

        high = jax.lax.scan(scan, jnp.asarray(np.nan), jnp.asarray(_DISTANCES), reverse=True)[0]
        low = jnp.maximum(high - _DISTANCES[1], 0)
        extra = jax.lax.fori_loop(0, _BISECTIONS, halve, (low, high))[1]
        return jnp.hstack(self.shape(place, self.least_distance + extra)[0]), jnp.isfinite(high)


def front_of(problem: Problem) -> np.ndarray | None:
    """The true front of a problem of these suites, or any other's `best_known_front`, or None.

    Example:
        >>> front = problems.front_of(problems.get("mw2"))
        >>> print(front.sum(axis=1).max().round(3))  # the line f1 + f2 = 1
        1.0
    """
    family = getattr(problem.objective, "__self__", None)
    is_unchanged = problem.ineq is None and problem.eq is None and not np.any(problem.maximize)
    return (
        family.front.copy()
        if isinstance(family, Family) and is_unchanged
        else problem._known_front()
    )
