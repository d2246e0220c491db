"""Checking stored work on a problem whose calls may fail, hang, or run only on its workers."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

from jaxswarm.problem import Problem, calls, untraced
from jaxswarm.run.host.options import Calling
from jaxswarm.run.host.workers import start_workers

_WAIT_SECONDS = 0.2  # Ctrl-C does not interrupt a long wait on every system


@contextlib.contextmanager
def guarded(problem: Problem, calling: Calling) -> Iterator[Problem]:
    """`problem`, whose calls are made as a job's would be, and give NaN where those fail."""
    if problem.traceable or not (calling.may_fail or calling.workers):
        yield problem
        return
    function = untraced.bundle(problem)
    argument = untraced.argument_maker(problem)
    one = 1 if isinstance(calling.workers, int) else calling.workers
    workers = start_workers(one, problem, function, calling.call_timeout)

    def outputs_at(x: Any) -> Any:
        if workers is None:
            return function(x)
        while not workers.room:
            workers.collect(_WAIT_SECONDS)
        workers.submit(True, x)
        while not (ended := workers.collect(_WAIT_SECONDS)):
            pass
        outcome = ended[0][1]
        if outcome.error is not None and not outcome.timed_out:
            raise outcome.error
        return outcome.outputs

    def objective(x: Any) -> Any:
        flat, outputs = problem.flatten(x), None
        with (
            contextlib.suppress(Exception)
            if calling.on_error == "skip"
            else contextlib.nullcontext()
        ):
            outputs = outputs_at(argument(flat[None] if problem.vectorized else flat))
        if outputs is None:
            return math.nan
        if problem.vectorized:
            rows, sizes = untraced.read_rows(outputs, 1, problem.objectives)
            outputs = untraced.split(rows[0], sizes)
        return dict(zip(("fun", "ineq", "eq"), calls.by_role(outputs[:3]), strict=True))

    try:
        yield problem.replace(objective=objective, ineq=None, eq=None, args=(), vectorized=False)
    finally:
        if workers is not None:
            workers.close()
