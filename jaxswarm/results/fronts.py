"""What `pareto` returns: fronts of feasible, non-dominated points, and ways to pick one."""

import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswarm.problem import Problem
from jaxswarm.problem.variables.categories import Categories
from jaxswarm.problem.variables.layout import Layout
from jaxswarm.results.extra import cells as extra_cells
from jaxswarm.results.extra import stacked
from jaxswarm.results.result import Result, as_paragraphs, describe_point, show, summary_of_runs
from jaxswarm.support import checks, spacing, spreadsheet, storage


class Choice(NamedTuple):
    """One point of a front, its `row` there, and the objective's `extra` outputs."""

    x: Any
    fun: np.ndarray
    row: int
    extra: Mapping[str, Any]

    def __repr__(self) -> str:
        return f"fun = {show(self.fun)}\nx = {show(self.x)}"


class Closest(NamedTuple):
    """The least-violating point of a search that found no feasible one."""

    x: Any
    violation: float
    violated: dict[str, float]  # by how much it misses each constraint, largest first


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Front:
    """Feasible points of which none dominates another, in rising order of the first objective.

    Attributes:
        x: The points, one in each row, in the structure in which the bounds were given.
        fun: Their objectives, with the problem's own signs: an array (points, objectives).
        closest: Only if the front is empty, the least-violating point.
    """

    fun: np.ndarray
    _flat: np.ndarray
    _signs: np.ndarray
    _layout: Layout
    _categories: Categories
    closest: Closest | None = None
    _integers: frozenset[int] | None = None
    _extra: Sequence[Mapping[str, Any]] = ()  # of each point, or empty

    @classmethod
    def of(cls, problem: Problem, flat: np.ndarray, fun: np.ndarray, extra: Any = ()) -> "Front":
        variables = problem._layout, problem._categories
        return cls(fun, flat, problem.signs, *variables, None, problem._integers, extra)

    @functools.cached_property
    def extra(self) -> dict[str, np.ndarray]:
        """The objective's extra outputs, with a row for each point."""
        return stacked(self._extra)

    def with_closest(self, result: Result, run: int) -> "Front":
        x = jax.tree.map(lambda leaf: leaf[run], result.x)
        closest = Closest(x, float(result.violation[run]), result._violations(run))
        return dataclasses.replace(self, closest=closest)

    def _structured(self, flat: np.ndarray) -> Any:
        return self._categories.with_objects(self._layout, flat, self._integers)

    @functools.cached_property
    def x(self) -> Any:
        return self._structured(self._flat)

    def __len__(self) -> int:
        return len(self.fun)

    def __getitem__(self, row: int) -> Choice:
        row = range(len(self))[row]
        extra = {name: values[row] for name, values in self.extra.items()}
        return Choice(self._structured(self._flat[row]), self.fun[row], row, extra)

    def _costs(self) -> np.ndarray:
        if not len(self):
            raise ValueError("the front is empty, as no point was feasible: see its `closest`")
        return self._signs * self.fun

    def knee(self) -> Choice:
        """The best compromise: with each objective scaled to its range on the front, the point of
        least sum. If the front bulges nowhere toward the ideal, that whose worst is least."""
        scaled = spacing.scaled(self._costs())
        sums = scaled.sum(axis=1)
        bulges = sums.min() < 1 - _LEAST_BULGE  # the plane through the ends of the axes has sum 1
        return self[int(np.argmin(sums if bulges else scaled.max(axis=1)))]

    def best(self, objective: int, limits: Mapping[int, float] | None = None) -> Choice:
        """The best point in one objective, of those that are no worse than `limits` in others.

        Both count objectives from 0: `front.best(0, {1: 2.5})`.
        """
        costs, last = self._costs(), self.fun.shape[1] - 1
        objective = checks.whole_number("objective", objective, 0, last)
        if not isinstance(limits, Mapping | None):
            raise TypeError(f"limits maps objectives to values, as in {{1: 2.5}}; got {limits!r}")
        within = np.ones(len(self), bool)
        for index, limit in (limits or {}).items():
            index = checks.whole_number("an objective in limits", index, 0, last)
            checks.number(f"the limit of objective {index}", limit)
            sign, reached = float(self._signs[index]), costs[within, index].min()
            within &= costs[:, index] <= sign * limit
            if not within.any():
                raise ValueError(
                    f"no point of the front meets the limits: objective {index} reaches "
                    f"{sign * reached:.8g} at best, and its limit is {limit:.8g}"
                )
        return self[int(np.argmin(np.where(within, costs[:, objective], np.inf)))]

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """A row for each point, with its objectives, variables and extra outputs. It is saved to
        `path` too."""
        names = [f"fun[{index}]" for index in range(self.fun.shape[1])]
        extra = [*map(extra_cells, self._extra)] or [{}] * len(self)
        others = list(dict.fromkeys(name for own in extra for name in own))
        rows = [[*names, *map(self._layout.label, range(self._layout.size)), *others]]
        for fun, x, own in zip(self.fun.tolist(), self._flat.tolist(), extra, strict=True):
            for index, cells in self._categories.cells.items():
                x[index] = cells[round(x[index])]
            rows.append(fun + x + [own.get(name, "") for name in others])
        text = spreadsheet.as_csv(rows)
        if path is not None:
            storage.write_atomic(Path(path).expanduser(), text.encode())
        return text

    def __repr__(self) -> str:
        if not len(self):
            return f"an empty front: {_describe(self.closest)}"
        knee, lines = self.knee().fun, [f"a front of {len(self)} point{'s' * (len(self) > 1)}"]
        lines.append(f"{'':12}{'best':>16}{'worst':>16}{'at the knee':>16}")
        for index, (sign, costs) in enumerate(zip(self._signs, self._costs().T, strict=True)):
            values = sign * costs.min(), sign * costs.max(), knee[index]
            name = f"{'min' if sign > 0 else 'max'} fun[{index}]"
            lines.append(f"{name:12}" + "".join(f"{value:z16.8g}" for value in values))
        return "\n".join(lines)


_LEAST_BULGE = 0.01  # in shares of the ranges; a flatter front has no knee to speak of


def _describe(closest: Closest | None) -> str:
    if closest is None or not np.isfinite(closest.violation):
        return "no point was usable"
    first = f"no point was FEASIBLE. The least violation is {closest.violation:.6g}, at"
    return f"{first}\n{describe_point(closest.x, closest.violated)}"


def best_of_all(front: Front, points: int) -> Front:
    """Up to `points` of the non-dominated rows, evenly spread, and in order."""
    rows = spacing.spread(front._signs * front.fun, points)
    rows = rows[np.lexsort(front.fun[rows].T[::-1])]
    extra = [front._extra[row] for row in rows] if front._extra else ()
    return dataclasses.replace(front, fun=front.fun[rows], _flat=front._flat[rows], _extra=extra)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fronts:
    """The front of each run. The other fields are as in a `Result`."""

    fronts: tuple[Front, ...]
    evals: np.ndarray
    status: np.ndarray
    stats: dict[str, np.ndarray]
    notes: tuple[str, ...]
    _points: int
    method: str = ""
    device: str = ""

    @property
    def feasible(self) -> np.ndarray:
        """Whether each run has a front."""
        return np.array([len(front) > 0 for front in self.fronts])

    @functools.cached_property
    def front(self) -> Front:
        """The front over all runs, again of at most `points` points."""
        found = [front for front in self.fronts if len(front)]
        if not found:
            return min(self.fronts, key=lambda f: f.closest.violation if f.closest else np.inf)
        fun, flat = np.vstack([f.fun for f in found]), np.vstack([f._flat for f in found])
        extra = [own for front in found for own in front._extra]
        joined = dataclasses.replace(found[0], fun=fun, _flat=flat, _extra=extra)
        return best_of_all(joined, self._points)

    def __repr__(self) -> str:
        return "\n".join(
            [
                summary_of_runs(self.evals, self.feasible, self.status),
                repr(self.front),
                *as_paragraphs(self.notes),
            ]
        )
