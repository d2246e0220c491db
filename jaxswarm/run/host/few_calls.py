"""The default's course on a small budget: a surrogate takes the place of the swarm.

A descent is begun only where two probing calls have shown that differences will say something.
"""

import numpy as np

from jaxswarm.algorithms.averaging.sample import fresh_evals
from jaxswarm.algorithms.surrogate import proposals
from jaxswarm.algorithms.surrogate.cube import Cube
from jaxswarm.algorithms.surrogate.proposals import Seen
from jaxswarm.local.differences import noise
from jaxswarm.run.host.course import DESCENT, END, GO_ON, Action, Ask, Course, Start

ROUNDS = 50  # in a budget, about. The points of one can go to several workers
SPREAD_SHARE = 0.25  # of the budget, at most, for points that are spread without a model
# Two steps along one line, in sides of the box. Values of six digits change over the first, and
# those of two do not. A bowl is nearly straight over the second, and ripples are not.
PROBES = 1e-4, 0.04
# Of the values' spread: a change over the first that may be noise, and a bend that is no bowl's.
WILD, BENT = 5e-4, 0.04
STEEPER = 4  # times the slope over the second step, which a smooth function may have over the first
LEAST_LEFT = 12  # calls, with fewer of which nothing could be done about noise
# Where descents promise little, the surrogate has this share at least, and then one polishes. That
# takes so many iterations, and one more for every two variables.
EXPLORING_SHARE, POLISH = 0.5, 4
# A descent is looked at after each so many iterations. It is dropped if so many more looks at that
# pace would not beat the best point.
LOOK, OUTLOOK = 3, 3


class FewCalls(Course):
    def plan(self, is_active: bool) -> Action:
        job, record, seen = self.job, self.record, self.seen()
        if record.search == DESCENT:
            if is_active and not self.is_noisy and not self._is_hopeless(seen):
                return GO_ON
            self._after_descent(seen)
        cube, size = Cube(job.problem), job.problem.dim
        fresh = int(fresh_evals(job.max_evals)) if self.is_noisy else 0
        if self.left <= fresh and np.isfinite(seen.violation).any():
            answer = proposals.most_trusted(seen, cube, self.left)
            allowed = np.vstack([self._allowed(answer[None]), seen.x[seen.order()[:1]]])
            return Ask("estimate", np.tile(allowed[0], (self.left, 1)))
        if record.is_promising and not self.is_noisy:
            record.is_promising = False
            return Start(DESCENT, seen.x[[record.descents[-1][0]]])
        if job.x0 is not None and not record.spread:
            record.spread = 1
            return Ask("start", self._allowed(job.x0))
        # Half of the spread comes before the first descent, unless that has been given its start.
        wanted = int(min(2 * size + 4, SPREAD_SHARE * job.max_evals)) or 1
        may_descend = job.x0 is not None or 2 * len(seen.x) >= wanted
        if may_descend and (probe := self._probe(seen, cube)):
            return probe
        if record.spread < wanted and len(seen.x) - self._in_descents() < wanted:
            count = min(-(-wanted // 2), self.left)
            record.spread += count
            return Ask("spread", self._allowed(cube.spread(count, self.random())))
        record.turn += 1
        count = max(min(job.max_evals // ROUNDS, self.left - fresh), 1)
        repair = self.region.repaired if self.region else lambda x: x
        points = proposals.propose(
            seen, cube, count, self.random(), record.turn, self.is_noisy, repair
        )
        return Ask("propose", points) if len(points) else END

    def _allowed(self, points: np.ndarray) -> np.ndarray:
        if self.region is None:
            return points
        found = [x for x in map(self.region.repaired, points) if x is not None]
        return np.reshape(found, (-1, points.shape[1]))

    def _in_descents(self) -> int:
        return sum(last - first for _, first, last in self.record.descents)

    def _iteration(self) -> int:
        return int(self.job.problem.continuous.sum()) + 2

    def _polishing_from(self) -> int:
        """The calls after which a descent from a good point would just end within the budget."""
        needed = noise.POINTS + self._iteration() * (POLISH + self._iteration() // 2)
        return max(self.job.max_evals - needed, int(EXPLORING_SHARE * self.job.max_evals))

    def _probe(self, seen: Seen, cube: Cube) -> Ask | None:
        """Beside the best point of the best basin that no descent has seen, if one is due."""
        record, moves = self.record, cube.continuous & cube.free
        # A descent cannot mend a poor choice of the discrete variables.
        due = max(record.due, EXPLORING_SHARE * self.job.max_evals * (not cube.continuous.all()))
        is_due = self.run.evals >= due and self.left > POLISH * self._iteration()
        # With no descent in view, the short step alone is taken, once, to hear any noise.
        listens = not record.has_probed and self.left > LEAST_LEFT and len(seen.x) > 2
        if self.is_noisy or not (moves.any() and (is_due or listens)):
            return None
        steps = PROBES if is_due else PROBES[:1]
        for index, _ in proposals.basins(seen, cube):
            if not any(index == x or first <= index < last for x, first, last in record.descents):
                units = cube.units(seen.x[index])
                way = np.where(units < 0.5, 1, -1) * self.random().uniform(0.5, 1, len(units))
                near = cube.points(units + np.outer(steps, way / np.linalg.norm(way[moves])))
                points = self._allowed(np.where(moves, near, seen.x[index]))
                if is_due:
                    record.descents.append([int(index), len(seen.x), len(seen.x) + len(points)])
                record.has_probed = True
                before = self.remembered()[1][[index]]
                return Ask("probe", points, before) if len(points) == len(steps) else None
            if record.is_rough:
                break
        return None

    def observe(self, values: np.ndarray) -> None:
        purpose = self.record.purpose
        super().observe(values)
        if purpose == "estimate":
            self._estimate(values[~np.isnan(values).any(axis=1)])
        elif purpose == "probe":
            self._judge(*(values - np.array(self.record.before, float)))

    def _judge(self, near: np.ndarray, far: np.ndarray | None = None) -> None:
        """Whether to descend, by how the values have changed at the probes."""
        record, known = self.record, self.remembered()[1]
        spread = np.ptp(known[np.isfinite(known).all(axis=1)], axis=0)
        if len(known) <= 1 + len(PROBES):  # only their own size tells what is large
            spread = np.maximum(spread, np.abs(known[0]))
        smooth = 0 if far is None else STEEPER * np.abs(far) * PROBES[0] / PROBES[1]
        record.suspects_noise |= bool((np.abs(near) > WILD * spread + smooth).any())
        if far is None:
            return
        is_bent = np.abs(far[0] - near[0] * PROBES[1] / PROBES[0]) > BENT * spread[0]
        is_closing = self.run.evals >= self._polishing_from()
        if self.seen().violation[record.descents[-1][0]] > 0:
            record.is_promising = bool((np.abs(near) > 0).any())
        else:
            record.is_promising = bool(abs(near[0]) > 0 and (is_closing or not is_bent))
        if not record.is_promising:
            record.descents[-1][2] = record.descents[-1][1]  # they are points like any other
            record.due = self.job.max_evals if is_closing else self._polishing_from()
            record.is_rough = True
        record.looks = []

    def _is_hopeless(self, seen: Seen) -> bool:
        record, (start, first, _) = self.record, self.record.descents[-1]
        if len(seen.x) - first < LOOK * self._iteration() * (len(record.looks) + 1):
            return False
        own = seen.at(np.append(start, np.arange(first, len(seen.x))))
        fun, violation = (float(each[own.order()[0]]) for each in (own.fun, own.violation))
        record.looks.append(fun if violation == 0 else np.inf)
        best = seen.order()[0]
        if len(record.looks) < 2 or seen.violation[best] > 0 or seen.fun[best] == fun:
            return False
        return not fun - OUTLOOK * (record.looks[-2] - record.looks[-1]) < seen.fun[best]

    def _after_descent(self, seen: Seen) -> None:
        record = self.record
        record.search, record.descents[-1][2] = "", len(seen.x)
        record.due = self.run.evals + (self.run.evals - record.began) // 2

    def _estimate(self, values: np.ndarray) -> None:
        if not len(values):
            return
        with np.errstate(invalid="ignore"):  # one infinite draw makes the point unusable
            mean = values[0] + np.mean(values - values[0], axis=0)  # exact where nothing varies
            error = values[:, 0].std(ddof=1) / len(values) ** 0.5 if len(values) > 1 else np.nan
        self.record.answer = [self.record.points[0][: self.job.problem.dim], mean, error]
