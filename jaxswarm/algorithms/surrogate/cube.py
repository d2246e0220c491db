"""A problem's variables as the unit cube, in which each allowed value has an equal share."""

import numpy as np

from jaxswarm.problem import Problem


class Cube:
    """Points are rows. An infinite bound is placed at the scale of the point `around`."""

    def __init__(self, problem: Problem, around: np.ndarray | None = None) -> None:
        self.continuous, self._integer = problem.continuous, problem.integrality
        self.unordered = problem._discrete.is_unordered(problem.dim)
        self._lists = {i: np.array(values, float) for i, values in problem._discrete.choices}
        self._is_log = problem.logarithmic & ~problem._discrete.is_listed(problem.dim)
        self._lower, self._upper = np.array(problem.lower, float), np.array(problem.upper, float)
        centre = np.clip(0.0 if around is None else around, self._lower, self._upper)
        reach = 2 * np.maximum(np.abs(centre), 1)
        low = np.where(np.isinf(self._lower), centre - reach, self._lower) - self._integer / 2
        high = np.where(np.isinf(self._upper), centre + reach, self._upper) + self._integer / 2
        self._start = self._encoded(low)
        self._width = self._encoded(high) - self._start
        for index, values in self._lists.items():
            self._start[index], self._width[index] = -0.5, len(values)
        self.free = self._upper > self._lower

    def _encoded(self, x: np.ndarray) -> np.ndarray:
        return np.log(x, out=np.array(x, float), where=self._is_log)

    def units(self, x: np.ndarray) -> np.ndarray:
        z = self._encoded(x)
        for index, values in self._lists.items():
            z[..., index] = np.searchsorted(values, x[..., index])
        return (z - self._start) / np.where(self._width > 0, self._width, 1)

    def points(self, units: np.ndarray) -> np.ndarray:
        """The nearest allowed ones."""
        z = self._start + np.clip(units, 0, 1) * self._width
        x = np.exp(z, out=z.copy(), where=self._is_log)
        x = np.where(self._integer, np.round(x) + 0.0, x)
        for index, values in self._lists.items():
            x[..., index] = values[np.clip(np.round(z[..., index]), 0, len(values) - 1).astype(int)]
        return np.clip(x, self._lower, self._upper)

    def gaps(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Between points of the cube, in each variable."""
        return np.where(self.unordered, a != b, np.abs(a - b))

    def spread(self, count: int, random: np.random.Generator) -> np.ndarray:
        """A Latin hypercube."""
        cells = random.permuted(np.tile(np.arange(count), (len(self.free), 1)), axis=1).T
        return self.points((cells + random.random(cells.shape)) / count)
