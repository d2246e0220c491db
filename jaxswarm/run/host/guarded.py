"""Checking stored work on a problem whose calls may fail, hang, or run only on its workers."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any

from jaxswarm.problem import Problem
from jaxswarm.problem.functions import untraced
from jaxswarm.run.host.options import Calling
from jaxswarm.run.host.workers import Outcome, Workers, call_here, start_workers

_WAIT_SECONDS = 0.2  # Ctrl-C does not interrupt a long wait on every system


@contextlib.contextmanager
def guarded(problem: Problem, calling: Calling) -> Iterator[Problem]:
    """`problem`, whose calls are made as a job's would be, and give NaN where those fail."""
    if problem.traceable or not (calling.may_fail or calling.workers):
        yield problem
        return
    function, one = untraced.bundle(problem), 1 if isinstance(calling.workers, int) else None
    workers = start_workers(one or calling.workers, problem, function, calling.call_timeout)

    def call(x: Any) -> Any:
        outputs, _, error, timed_out = _awaited(workers, x) if workers else call_here(function, x)
        if error is not None and calling.on_error == "raise" and not timed_out:
            raise error
        vars(problem)["_failure"] = None if error is None else untraced.describe(error)
        return outputs

    problem = copy.copy(problem)
    vars(problem)["_guarded_call"] = call
    with contextlib.closing(workers) if workers else contextlib.nullcontext():
        yield problem


def _awaited(workers: Workers, x: Any) -> Outcome:
    while not workers.room:
        workers.collect(_WAIT_SECONDS)
    workers.submit(True, x)
    while not (ended := workers.collect(_WAIT_SECONDS)):
        pass
    return ended[0][1]
