"""The compiled searches of a simulator's job, each made when a run first needs it."""

import dataclasses
from collections.abc import Callable
from concurrent.futures import Future

import numpy as np

from jaxswarm.algorithms.averaging.algorithm import Averaging
from jaxswarm.algorithms.averaging.strategy import EvolutionStrategy
from jaxswarm.algorithms.sqp import sqp
from jaxswarm.problem.untraced import Sizes
from jaxswarm.run.host.course import AVERAGING, DESCENT, MAIN, Record
from jaxswarm.run.host.program import HostProgram, Request, host_program, opener
from jaxswarm.run.job import Job


class Searches:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._programs: dict[object, Future[HostProgram]] = {}
        self._opener: Callable[[int], Request] | None = None

    def job(self, record: Record) -> Job:
        """What is left of the job, for the search that a run has under way."""
        job = self._job
        algorithms = {
            MAIN: lambda: job.algorithms,
            DESCENT: lambda: (sqp(),),
            AVERAGING: lambda: (
                (Averaging(EvolutionStrategy(job.particles, record.sigma)),) * len(job.algorithms)
            ),
        }
        chosen = algorithms[record.search]()
        least = chosen[0].size_at_start(job.problem.dim)  # of which a run makes the calls it can
        return dataclasses.replace(
            job,
            algorithms=chosen,
            max_evals=max(job.max_evals - record.began, least),
            seed=job.seed ^ record.began,  # or it might ask for the same points again
            x0=None if record.starts is None else np.array(record.starts, float),
            stall=job.stall if record.search == MAIN and not job.traits.averages else None,
        )

    def program(self, record: Record, sizes: Sizes) -> Future[HostProgram]:
        key = record.search, record.starts is not None and len(record.starts), sizes
        if key not in self._programs:
            self._programs[key] = host_program(self.job(record), sizes)
        return self._programs[key]

    def opening(self, run: int) -> Request:
        """The first request of the job's own algorithm, before its program is there."""
        self._opener = self._opener or opener(self._job)
        return self._opener(run)
