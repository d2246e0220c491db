"""One solver on one problem of COCO's bbob-constrained suite, with its calls counted outside."""

import contextlib
import functools
import tempfile
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

TARGETS = np.logspace(2, -6, 41)
CALLS_PER_VARIABLE = 500
# A target is hit by a feasible point that near the optimum or, in COCO's own lenient measure, by
# any point whose error and violation add up to no more. Both use the unrounded values.
MEASURES = ("feasible", "lenient")

Case = tuple[int, int, int]  # function, variables, instance


class _Over(Exception):
    """The budget is spent, or the last target is hit."""


@functools.cache
def _suite() -> Any:
    import cocoex

    return cocoex.Suite("bbob-constrained", "", "")


class BlackBox:
    """Gives the objective and the constraints of a point for one call, and notes targets hit."""

    def __init__(self, case: Case, digits: int | None) -> None:
        self.problem = problem = _suite().get_problem_by_function_dimension_instance(*case)
        self.lower, self.upper = np.array(problem.lower_bounds), np.array(problem.upper_bounds)
        self.start, self.digits = np.array(problem.initial_solution), digits
        self.budget, self.calls = CALLS_PER_VARIABLE * case[1], 0
        self.hits = np.full((len(MEASURES), len(TARGETS)), np.inf)
        self._seen: dict[bytes, np.ndarray] = {}
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            problem._best_parameter("print")  # COCO tells its optimum only through this file
            self._optimum = problem(np.loadtxt("._bbob_problem_best_parameter.txt"))

    @property
    def over(self) -> bool:
        return self.calls >= self.budget or self.hits[0, -1] < np.inf

    def __call__(self, x: Any) -> np.ndarray:
        """The objective, then the constraints. A point that is asked for again is free."""
        x = np.array(x, float)
        if x.tobytes() not in self._seen:
            if self.over:
                raise _Over
            self.calls += 1
            values = np.append(self.problem(x), self.problem.constraint(x))
            self._score(values[0] - self._optimum, np.maximum(values[1:], 0).sum())
            if self.digits:
                values = np.array([float(f"{value:.{self.digits}g}") for value in values])
            self._seen[x.tobytes()] = values
        return self._seen[x.tobytes()].copy()

    def _score(self, error: float, violation: float) -> None:
        errors = np.array([np.inf if violation else error, max(error, 0) + violation])
        self.hits[(errors[:, None] <= TARGETS) & np.isinf(self.hits)] = self.calls


def _jaxswarm(box: BlackBox, start: np.ndarray, seed: int) -> None:
    import jaxswarm as jsw

    def model(x: np.ndarray) -> dict[str, Any]:
        values = box(x)
        return {"fun": values[0], "ineq": values[1:]}

    problem = jsw.Problem(model, box.lower, box.upper, traceable=False)
    jsw.minimize(problem, runs=1, max_evals=box.budget, seed=seed, x0=start, progress=False)
    raise _Over  # it restarts by itself


def _scipy(method: str, options: dict[str, Any], box: BlackBox, start: np.ndarray, _: int) -> None:
    from scipy import optimize

    if method == "SLSQP" and box.digits:  # its default step would see no change at all
        options = options | {"eps": 10 ** (-box.digits / 2)}
    optimize.minimize(
        lambda x: box(x)[0],
        start,
        method=method,
        bounds=optimize.Bounds(box.lower, box.upper),
        constraints={"type": "ineq", "fun": lambda x: -box(x)[1:]},
        options=options,
    )


def _cma(box: BlackBox, start: np.ndarray, seed: int) -> None:
    import cma

    options = {"verbose": -9, "verb_log": 0, "seed": seed + 1}
    cma.fmin_con2(lambda x: box(x)[0], start, 2, lambda x: box(x)[1:], options=options)


def _nomad(box: BlackBox, start: np.ndarray, seed: int) -> None:
    import PyNomad

    def evaluate(point: Any) -> int:
        with contextlib.suppress(_Over):  # an exception cannot cross NOMAD
            values = box([point.get_coord(i) for i in range(point.size())])
            point.setBBO(" ".join(map(repr, values.tolist())).encode())
            return 1
        return 0

    outputs = "BB_OUTPUT_TYPE OBJ" + " PB" * box.problem.number_of_constraints
    settings = [
        outputs,
        f"MAX_BB_EVAL {box.budget - box.calls}",
        f"SEED {seed}",
        "DISPLAY_DEGREE 0",
    ]
    PyNomad.optimize(evaluate, start.tolist(), box.lower.tolist(), box.upper.tolist(), settings)


CONTENDERS: dict[str, Callable[[BlackBox, np.ndarray, int], None]] = {
    "jaxswarm": _jaxswarm,
    "SLSQP": functools.partial(_scipy, "SLSQP", {"ftol": 1e-12, "maxiter": 1000}),
    "CMA-ES": _cma,
    "COBYQA": functools.partial(_scipy, "COBYQA", {"final_tr_radius": 1e-10}),
    "NOMAD": _nomad,
}


def calls_to_targets(contender: str, case: Case, digits: int | None) -> list[list[float]]:
    """Start from COCO's feasible point, and restart from random ones while calls are left."""
    box, random = BlackBox(case, digits), np.random.default_rng(case)
    start = box.start
    with contextlib.suppress(_Over), warnings.catch_warnings(action="ignore"):
        while not box.over:
            with contextlib.suppress(np.linalg.LinAlgError):
                CONTENDERS[contender](box, start, int(random.integers(2**20)))
            start = random.uniform(box.lower, box.upper)
    box.problem.free()
    return box.hits.tolist()
