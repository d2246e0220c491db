"""What every algorithm promises, seen from outside."""

import dataclasses
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.algorithms import resolve
from jaxswarm.api.minimize import minimize
from jaxswarm.core import generation
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.random import Stream
from jaxswarm.problem import Problem
from jaxswarm.support import precision

_GENERATIONS = 40
# A real, an integer, a listed and a fixed variable.
_LOWER, _UPPER, _START = np.array([[1.0, -100, 0, 2], [5.0, 100, 1, 2], [3.0, -7, 0.7, 2]])
_KINDS: Any = {"integrality": [False, True, False, False], "choices": {2: [0.1, 0.25, 0.7]}}
# The first variable's value from which the objective is NaN, and how far a constraint is moved.
_HARDSHIPS = {
    "a constrained problem that is NaN in part": (4.5, 0.0),
    "a problem with no feasible point": (np.inf, 1e3),
    "a problem that is NaN everywhere": (-np.inf, 0.0),
}


def check_algorithm(algorithm: Algorithm | str) -> None:
    """Try an algorithm as the built-in ones are tried, and raise an error if it has a fault.

    On problems with constraints, NaN values and discrete and fixed variables, it must ask only for
    finite points, start from `x0`, keep its budget, and repeat itself, both traced and as a black
    box. It must also compile for a GPU in either precision. How well it searches is not judged.

    Example:
        >>> jsw.check_algorithm(jsw.parts.Swarm(particles=8, topology="wheel"))
    """
    algorithm = resolve(algorithm)
    for hardship, args in _HARDSHIPS.items():
        try:
            _check_runs(algorithm, args)
        except AssertionError as error:
            raise AssertionError(f"on {hardship}, {error}") from None
    for mode in precision.PRECISIONS:
        _check_program(algorithm, mode)
    _check_labels(algorithm)


def _model(x: Any, hole: Any, shift: Any) -> dict[str, Any]:
    bowl = (x[0] - 2) ** 2 + (3 * x[1] - 2) ** 2 + (x[2] - 0.3) ** 2
    fun = (np if isinstance(x, np.ndarray) else jnp).where(x[0] < hole, bowl, np.nan)
    return {"fun": fun, "ineq": [x[1] - 0.9 + shift, 1.5 - x[0]]}


def _require(holds: Any, fault: str) -> None:
    if not holds:
        raise AssertionError(fault)


def _check_runs(algorithm: Algorithm, args: tuple[float, float]) -> None:
    calls: list[np.ndarray] = []

    def watched(x: np.ndarray, *args: float) -> dict[str, Any]:
        calls.append(x.copy())
        return _model(x, *args)

    traced = Problem(_model, _LOWER, _UPPER, args=args, **_KINDS)
    budget = _GENERATIONS * algorithm.sized_for(traced).size_at_start(traced.dim) + 7
    options: Any = {"x0": _START, "progress": False}
    first, again = (minimize(traced, algorithm, 2, budget, **options) for _ in range(2))
    _require((first.x == again.x).all(), "the same seed gave another result: use context.random")
    told = minimize(
        traced.replace(objective=watched, traceable=False), algorithm, 1, budget, **options
    )

    points = np.array(calls)
    _require(
        np.isfinite(points).all(),
        "it asked for a point that is not finite. An unusable point has an infinite fun and "
        "violation, so look for inf - inf, inf / inf, 0 * inf and 0 / 0",
    )
    _require((points == _START).all(axis=1).any(), "x0, the first column in start, was dropped")
    _require(len(points) == told.evals[0], "the calls were not counted rightly")
    inside = points[((points >= _LOWER) & (points <= _UPPER)).all(axis=1)]
    values = _model(inside.T, *args)
    violation = np.where(np.isnan(values["fun"]), np.inf, np.maximum(values["ineq"], 0).sum(axis=0))
    best = values["fun"][np.lexsort((values["fun"], violation))[0]]
    _require(np.isclose(told.fun[0], best, equal_nan=True), "the answer is not the best point")
    for result in (first, told):
        _require((result.evals <= budget).all(), "it exceeded its budget")
        true = _model(result.x.T, *args)["fun"]
        _require(np.allclose(result.fun, true, equal_nan=True), "fun is not the value at x")


def _check_program(algorithm: Algorithm, mode: str) -> None:
    problem = Problem(lambda x: x @ x, -1, 1, eq=lambda x: x[0])

    def step(key: jax.Array) -> Any:
        return algorithm.step(algorithm.init(key, problem, 2**30), problem)

    with precision.scope(mode):
        traced = jax.jit(jax.vmap(step)).trace(np.zeros((3, 2), np.uint32))
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    _require("callback" not in text, "it calls back to Python, which would stall a GPU")
    _require(
        mode == "float64" or "f64" not in text, "it computes in float64 when asked for float32"
    )


def _check_labels(algorithm: Algorithm) -> None:
    problem, labels = Problem(lambda x: x @ x, [-1, -1], 1), list[str]()

    class Recording(Stream):
        def _bits(self, label: str, shape: tuple[int, ...]) -> Any:
            labels.append(label)
            return super()._bits(label, shape)

    def update(key: jax.Array) -> Any:
        state = algorithm.init(key, problem, 2**30)
        values = generation.values(state, problem, None)
        context = generation.context_of(state, problem, values)
        context = dataclasses.replace(context, random=Recording(*context.random))
        return algorithm.sized_for(problem).update(state.search, values, context)

    jax.eval_shape(update, np.zeros(2, np.uint32))
    for label in {label for label in labels if labels.count(label) > 1}:
        message = f"the label {label!r} is drawn twice in one step, and so gives the same numbers"
        warnings.warn(message, UserWarning, stacklevel=3)
