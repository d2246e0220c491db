"""A problem as it is at one moment, in the form on which compiled programs are keyed."""

import copy
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.problem import calls
from jaxswarm.problem.categories import Categories
from jaxswarm.problem.definition import Problem
from jaxswarm.problem.fidelity import faithful_precision, is_built_in
from jaxswarm.problem.tracing import Computation, Numbers, refresh, trace
from jaxswarm.support import checks, contexts, precision

_REMEMBERED_TRACES = 256  # every built-in problem in both precisions


@jax.tree_util.register_pytree_node_class
class Captured(Problem):
    """Its static part is what the functions compute, and its leaves are all that they read.

    So two closures of one model over different data are the same kind of pytree.
    """

    computation: Computation
    numbers: Numbers

    def _evaluate_in_jax(self, flat: Any) -> tuple[jax.Array, jax.Array, jax.Array]:
        return self.computation(self.numbers, jnp.asarray(flat, precision.real()), self.args)

    def _with_seed(self, seed: Any) -> Problem:
        seeded = copy.copy(self)
        seeded.args = seed, *self.args[1:]
        return seeded

    def _finest_precision(self) -> str:
        return self.computation.precision

    @property
    def sizes(self) -> tuple[int, int]:
        return self._sizes or (self.computation.outputs[1].size, self.computation.outputs[2].size)

    @property
    def computations(self) -> list[Computation]:
        return [self.computation]

    def _part(self, index: int, x: Any, *_: Any) -> jax.Array:
        return self._evaluate_in_jax(self.flatten(x))[index]

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        static = (self.computation, self._variables, self.maximize, self._block, self.stochastic)
        return (self.lower, self.upper, self.eq_tol, self.args, self.numbers), static

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], numbers: tuple[Any, ...]) -> "Captured":
        problem = object.__new__(cls)
        problem.computation, variables, problem.maximize, problem._block = static[:4]
        problem.stochastic = static[4]
        problem._layout, problem._discrete, problem._scaling = variables
        problem.objectives = np.size(problem.maximize)
        problem._categories = Categories()  # what they hold is in the computation
        problem.lower, problem.upper, problem.eq_tol, problem.args, problem.numbers = numbers
        problem.traceable, problem.vectorized = True, False
        problem._sizes = problem.name = problem.best_known = problem.best_known_x = None
        return problem

    def __getattr__(self, name: str) -> Any:
        """The three functions, for algorithms that ask for one by its role."""
        if name not in calls.ROLES:
            raise AttributeError(name)
        index = calls.ROLES.index(name)
        return (
            functools.partial(self._part, index) if self.computation.outputs[index].size else None
        )


def capture(problem: Problem) -> Captured:
    """Trace a problem's functions, in the current precision."""
    if isinstance(problem, Captured):
        return problem
    (lower, upper, eq_tol, _), static = problem.tree_flatten()
    evaluate, point, data = _as_function(problem, Problem._evaluate_in_jax)
    # Tracing takes 10 to 25 ms, which is a fifth of a whole table cell on a benchmark problem.
    is_constant = is_built_in(problem) and not data
    key = static, np.shape(eq_tol), precision.current(), contexts.settings()
    slot = _slot_for(*key) if is_constant else []
    computation, numbers = slot[0] if slot else trace(evaluate, point, data, is_current=is_constant)
    if not checks.is_traced(numbers):
        slot[:] = [(computation, numbers)]
    kind = (computation, problem._variables, problem.maximize, problem._block, problem.stochastic)
    return Captured.tree_unflatten(kind, (*map(_copied, (lower, upper, eq_tol)), data, numbers))


def capture_finest(problem: Problem) -> Captured:
    """`capture` for judging answers: in float64, if the functions allow."""
    if isinstance(problem, Captured):
        return problem
    with precision.scope(faithful_precision(problem, "float64")):
        return capture(problem)


def refresh_callers_traces(problem: Problem, solved: Captured) -> None:
    """See that the user's own next call of their functions gives what was `solved`.

    A helper under `jax.jit` has a trace for each precision, with the data of its day.
    """
    callers, computation = precision.callers(), solved.computation
    if computation.has_parts and computation.precision != callers and not is_built_in(problem):
        with precision.scope(callers):
            refresh(*_as_function(problem, Problem._evaluate_as_called))


def _as_function(problem: Problem, method: Any) -> tuple[Callable[..., Any], Any, Any]:
    """Its evaluation as a function of a point and of the data in `args`, and those two."""
    (*limits, data), static = problem.tree_flatten()

    def evaluate(x: jax.Array, data: tuple[Any, ...]) -> Any:
        return method(Problem.tree_unflatten(static, (*limits, data)), x)

    point = jax.ShapeDtypeStruct((problem.dim,), precision.real())
    return evaluate, point, jax.tree.map(_copied, tuple(data))


@functools.lru_cache(_REMEMBERED_TRACES)
def _slot_for(*key: Any) -> list[tuple[Computation, Numbers]]:
    return []


def _copied(leaf: Any) -> Any:
    """JAX remembers a NumPy array in the precision in which a trace first saw it."""
    if isinstance(leaf, np.ndarray):
        return leaf.astype(jax.dtypes.canonicalize_dtype(leaf.dtype))
    return leaf
