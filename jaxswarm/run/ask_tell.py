"""Ask and tell, for those who own the loop."""

from typing import Any

import numpy as np

from jaxswarm.algorithms import resolve
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.problem import Problem
from jaxswarm.result import Result
from jaxswarm.run.driver import Driver
from jaxswarm.run.host_program import HostProgram, elsewhere
from jaxswarm.run.job import make_job
from jaxswarm.run.ledger import Ledger
from jaxswarm.support import precision


class AskTell:
    """One run, in float64, whose points the caller evaluates.

    It visits the points that the first run of `minimize` would on the same untraceable problem.
    The arguments mean what they do in `Problem` and `minimize`.
    """

    def __init__(
        self,
        lower: Any,
        upper: Any,
        algorithm: Algorithm | str | None = None,
        *,
        max_evals: int = 200_000,
        seed: int = 0,
        x0: Any = None,
        target: float | None = None,
        eq_tol: float = 1e-4,
        integrality: Any = None,
        choices: Any = None,
        maximize: bool = False,
    ) -> None:
        self._problem = Problem(
            elsewhere,
            lower,
            upper,
            eq_tol=eq_tol,
            integrality=integrality,
            choices=choices,
            traceable=False,
            maximize=maximize,
        )
        with precision.scope("float64"):
            options = {"max_evals": max_evals, "seed": seed, "x0": x0, "target": target}
            job = make_job(self._problem, [resolve(algorithm)], runs=1, **options)
            self._driver = Driver(job, Ledger(job))
        self._asked: np.ndarray | None = None

    @property
    def done(self) -> bool:
        """Whether the budget is spent or the target reached."""
        return not self._driver.unfinished()

    def ask(self) -> Any:
        """The points to evaluate, one for each row. They stay the same until `tell`."""
        if self.done:
            raise RuntimeError("the run is over: see result()")
        program, tile = self._driver.program, self._driver.tiles[0]
        assert isinstance(program, HostProgram)
        with precision.scope("float64"):
            runs = self._driver.prepare(tile)
            self._asked = program.ask(tile.algorithms, runs)
        return self._problem.unflatten(self._asked[0].copy())

    def tell(self, fun: Any, ineq: Any = None, eq: Any = None) -> None:
        """Report the values at the points of `ask`, one row for each. NaN marks a failure."""
        if self._asked is None:
            raise RuntimeError("tell must follow ask")
        count = self._asked.shape[1]
        values = []
        for name, given in (("fun", fun), ("ineq", ineq), ("eq", eq)):
            array = np.zeros((count, 0)) if given is None else np.array(given, np.float64)
            if array.shape[:1] != (count,) or (name == "fun" and array.size != count):
                raise ValueError(f"{name} needs one row for each of {count} points: {array.shape}")
            values.append(array.reshape(1, count, array.size // count))
        program, tile = self._driver.program, self._driver.tiles[0]
        assert isinstance(program, HostProgram) and tile.runs is not None
        self._driver.ledger.check_sizes(values[1], values[2])
        with precision.scope("float64"):
            told = (values[0][..., 0], values[1], values[2])
            self._driver.commit(tile, *program.tell(tile.algorithms, tile.runs, self._asked, told))
        self._asked = None

    def result(self) -> Result:
        """The best so far, as `minimize` reports one run."""
        return self._driver.ledger.results("running")[0]
