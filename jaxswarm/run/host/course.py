"""What a simulator's run does next: go on with a compiled search, start another, or make calls of
its own. It checks what was given as known, and tells noise from rounding.
"""

import dataclasses
import json
from typing import Any, NamedTuple

import numpy as np

from jaxswarm.algorithms.surrogate.cube import Cube
from jaxswarm.algorithms.surrogate.proposals import Seen, thinned
from jaxswarm.problem.untraced import Sizes
from jaxswarm.run.extra import as_json
from jaxswarm.run.host.feasible import Region
from jaxswarm.run.host.requests import Requests
from jaxswarm.run.host.tolerances import Tolerances
from jaxswarm.run.job import Job
from jaxswarm.run.known import NO_SEED

# The compiled searches: the job's own algorithm, one descent, and the default's search under noise.
MAIN, DESCENT, AVERAGING = "main", "descent", "averaging"
ROUNDING = 1e-9  # of a value's size. Sums that threads take in another order differ by less
REPEATS = 2  # that must all agree, since a noisy count may repeat itself once
UNHEARD = 8  # calls after which discrete variables are tried for noise, if as many are left
# Noise above this share of the values' spread ends the main search at the first share of the
# budget, and slighter noise at the second.
LOUD, HANDOVERS = 0.01, (0.1, 0.7)
LEADERS, DEVIATIONS = 20, (1e-4, 0.2)  # whose spread, within these limits, the next begins with


@dataclasses.dataclass
class Record:
    """All that a `Course` remembers, as plain data."""

    search: str = ""  # the compiled one that is under way
    began: int = 0  # the calls before it
    starts: Any = None  # its x0
    sigma: float = 0.0
    owed: int = 0  # calls that it has not yet been charged for
    purpose: str = ""  # of the course's own request, if one is open
    points: Any = None
    before: Any = None  # the values that those had earlier
    is_checked: bool = False
    suspects_noise: bool = False
    repeats: int = 0
    handover: float = 0.0  # the share of the budget at which noise ends the main search
    noise: Any = None  # how far each value differed in a repeat
    worst: Any = None  # of the objectives, for `keep_feasible`
    answer: Any = None  # under noise: its point, its mean values and their standard error
    # With few calls:
    last_gain: Any = (np.inf, np.inf, 0)  # the violation, the objective and the calls then
    has_probed: bool = False
    is_promising: bool = False  # the last probe
    spread: int = 0
    turn: int = 0
    due: int = 0  # the calls after which to descend again
    is_rough: bool = False  # whether a probe has found a plateau or ripples
    descents: Any = dataclasses.field(default_factory=list)  # each one's start, first and last call
    looks: Any = dataclasses.field(default_factory=list)  # at the descent under way


class Ask(NamedTuple):
    purpose: str
    points: np.ndarray
    before: Any = None


class Start(NamedTuple):
    search: str
    starts: np.ndarray | None
    sigma: float = 0.0


GO_ON, END = "go on", "end"
Action = Ask | Start | str


class Course:
    def __init__(self, job: Job, run: Requests, region: Region | None, stored: Any) -> None:
        self.job, self.run, self.region, self.sizes = job, run, region, (0, 0)
        self.tolerances = Tolerances(job.problem, stored)
        self.record = Record(**json.loads(stored["course"].tobytes()) if "course" in stored else {})

    def stored(self) -> dict[str, np.ndarray]:
        record = np.frombuffer(as_json(vars(self.record)), np.uint8)
        return {"course": record} | self.tolerances.stored()

    @property
    def is_noisy(self) -> bool:
        return self.job.problem.stochastic or self.record.noise is not None

    @property
    def left(self) -> int:
        return self.job.max_evals - self.run.evals

    def random(self) -> np.random.Generator:
        return np.random.default_rng([self.job.seed, self.run.index, len(self.run.known)])

    def remembered(self) -> tuple[np.ndarray, np.ndarray]:
        """The points, oldest first and without their seeds, and their values."""
        problem, known = self.job.problem, self.run.known
        points = np.frombuffer(b"".join(known)).reshape(-1, problem.dim + problem.stochastic)
        values = np.frombuffer(b"".join(known.values()))
        return points[:, : problem.dim], values.reshape(-1, problem.objectives + sum(self.sizes))

    def seen(self) -> Seen:
        problem, (points, values) = self.job.problem, self.remembered()
        fun = (problem.signs * values[:, : problem.objectives]).sum(axis=1)
        bands = np.full(sum(self.sizes), np.nan)
        if problem.eq_tol is None and self.sizes[1]:
            others, eq = np.hsplit(values, [-self.sizes[1]])
            holds = np.abs(eq) <= self.tolerances.at(points, self.sizes[1])
            values = np.hstack([others, np.where(holds, 0, eq)])
        bands[self.sizes[0] :] = problem._exact().eq_tol if self.sizes[1] else 0
        return Seen(points, fun, values[:, problem.objectives :], bands)

    def next(self, sizes: Sizes | None, is_active: bool, has_met_noise: bool) -> Action:
        """The flags are the compiled search's."""
        job, record, self.sizes = self.job, self.record, sizes or (0, 0)
        if self.left <= 0:
            return END
        if record.purpose:
            return Ask(record.purpose, np.array(record.points, float), record.before)
        if job.known and not record.is_checked:
            record.is_checked = True
            if not job.problem.stochastic or job.known.seeds[0] != NO_SEED:
                best = np.append(job.known.points[0], job.known.seeds[: job.problem.stochastic])
                return Ask("check", best[None])
        if self.region and (sizes is None or self.run.evals == 0):
            start = job.x0[0] if job.x0 is not None and not self.run.evals else None
            random = np.random.default_rng([job.seed, self.run.index, self.run.evals])
            return Ask("enter", self.region.some_point(start, random)[None])
        # Roughness shows only along a continuous variable.
        is_unheard = not job.problem.continuous.any() and min(self.run.evals, self.left) > UNHEARD
        record.suspects_noise |= (has_met_noise or is_unheard) and job.is_default
        if record.suspects_noise and record.repeats < REPEATS and not self.is_noisy:
            best = self.seen().order()[:1]
            return Ask("repeat", *(each[best] for each in self.remembered()))
        return self.plan(is_active)

    def plan(self, is_active: bool) -> Action:
        record = self.record
        if record.search in ("", DESCENT):
            return Start(MAIN, self._starts())
        if record.search == MAIN and record.noise is not None and self.job.is_default:
            share = self.run.evals / self.job.max_evals
            if share >= HANDOVERS[0] and self.left >= self.job.particles:
                record.handover = record.handover or HANDOVERS[not self._is_loud()]
                if share >= record.handover:
                    return self._handover()
        return GO_ON if is_active else END

    def _starts(self) -> np.ndarray | None:
        """`x0`, and the best of what the run knows."""
        job, seen = self.job, self.seen()
        if not np.isfinite(seen.violation).any():
            return job.x0
        best = thinned(seen, Cube(job.problem, seen.x[seen.order()[0]]))
        starts = best.x[np.isfinite(best.violation)]
        if job.x0 is not None and not (self.region and len(job.x0) == len(starts) == 1):
            starts = np.vstack([job.x0, starts])
        return starts[: job.algorithms[0].size_at_start(job.problem.dim)]

    def _is_loud(self) -> bool:
        values = self.remembered()[1]
        spread = np.nanmedian(np.abs(values - values[self.seen().order()[0]]), axis=0)
        return bool((np.array(self.record.noise) > LOUD * spread).any())

    def _handover(self) -> Start:
        seen = self.seen()
        cube = Cube(self.job.problem, seen.x[seen.order()[0]])
        leaders = thinned(seen, cube).x[:LEADERS]
        gaps = cube.units(leaders) - cube.units(leaders[0])
        sigma = np.median(np.sqrt(np.mean(gaps**2, axis=1)))
        sigma = np.inf if self.record.handover == HANDOVERS[0] else sigma  # they are mere luck
        return Start(AVERAGING, leaders[:1], float(np.clip(sigma, *DEVIATIONS)))

    def observe(self, values: np.ndarray) -> None:
        """Take in the values of its own request."""
        record, known = self.record, self.job.known
        purpose, record.purpose = record.purpose, ""
        if purpose == "check" and known and known.disagreement(values[0]):
            record.purpose, record.before = "check again", values  # the same request, once more
        elif purpose in ("check", "inside") and known and not self.job.problem.stochastic:
            inside = known.further_inside(np.array(record.points[0]), values[0])
            if inside is not None:
                record.purpose, record.points = "inside", inside[None]
        if purpose in ("repeat", "check again"):
            before = np.array(record.before, float)[0]
            gaps = np.nan_to_num(np.abs(values[0] - before))
            is_noise = (gaps > ROUNDING * np.abs(before)).any()
            record.repeats, record.noise = record.repeats + 1, gaps if is_noise else None
            fault = known and purpose == "check again" and known.disagreement(values[0])
            if fault and not is_noise:
                record.is_checked = False
                raise ValueError(fault)

    def note_worst(self, values: np.ndarray) -> None:
        problem, earlier = self.job.problem, self.record.worst
        costs = problem.signs * values[:, : problem.objectives]
        costs = np.vstack([costs[np.isfinite(costs).all(axis=1)], *([earlier] if earlier else [])])
        self.record.worst = costs.max(axis=0).tolist() if len(costs) else None
