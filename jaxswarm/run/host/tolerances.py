"""How near to zero a simulator's equalities must be where no `eq_tol` says. No call is spent on it:
a descent knows their slopes, and for a swarm they are fitted to the latest calls."""

from collections.abc import Iterable

import numpy as np

from jaxswarm.problem import Problem
from jaxswarm.problem.functions.told_equalities import fitted_tolerances

# A fit takes twice as many calls as it has slopes, within these limits.
_LEAST_CALLS, _MOST_CALLS = 20, 500


class Tolerances:
    """Of one run. Each stored array has a row of variables and equalities for each point."""

    def __init__(self, problem: Problem, stored: dict[str, np.ndarray]) -> None:
        self._problem, self._latest = problem, stored.get("latest calls")
        self._noted: dict[bytes, np.ndarray] = {}
        for row in stored.get("tolerances", ()):
            self._noted[row[: problem.dim].tobytes()] = row[problem.dim :]

    def stored(self) -> dict[str, np.ndarray]:
        rows = [np.append(np.frombuffer(x), row) for x, row in self._noted.items()]
        found = {"latest calls": self._latest, "tolerances": np.array(rows) if rows else None}
        return {name: array for name, array in found.items() if array is not None}

    def fitted(self, points: np.ndarray, eq: np.ndarray, slack: float) -> np.ndarray:
        """A row for each of these calls."""
        size = self._problem.dim
        calls = np.hstack([points, eq])
        calls = calls if self._latest is None else np.vstack([self._latest, calls])
        distinct = list({row[:size].tobytes(): row for row in calls}.values())
        wanted = min(max(2 * size + 6, _LEAST_CALLS), _MOST_CALLS)
        self._latest = np.array(distinct[-max(len(points), wanted) :])
        with np.errstate(all="ignore"):
            near = np.hsplit(self._latest, [size])
            return fitted_tolerances(self._problem, np, points, slack, *near)

    def judged(self, points: np.ndarray, eq: np.ndarray, tolerances: np.ndarray) -> np.ndarray:
        """`eq` with zero where it holds. The tolerances that matter are noted."""
        holds = np.abs(eq) <= tolerances
        for row in np.flatnonzero(holds.any(axis=1)):
            self._noted[points[row].tobytes()] = tolerances[row]
        return np.where(holds, 0, eq)

    def at(self, points: np.ndarray, equalities: int) -> np.ndarray:
        """A row for each, as noted."""
        none = np.zeros(equalities)
        rows = [self._noted.get(x.tobytes(), none) for x in points] if self._noted else none
        return np.broadcast_to(rows, (len(points), equalities))

    def keep_only(self, calls: Iterable[bytes]) -> None:
        """A call may end with its seed."""
        points = {x[: 8 * self._problem.dim] for x in calls if self._noted}
        self._noted = {x: row for x, row in self._noted.items() if x in points}
