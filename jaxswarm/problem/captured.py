"""A problem as it is at one moment, in the form on which compiled programs are keyed."""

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
from jaxswarm.support.identity import Identity


@jax.tree_util.register_pytree_node_class
class Captured(Problem):
    """Its static part is what the functions compute, and its leaves are all that they read.

    So two closures of one model over different data are the same kind of pytree.
    """

    computation: Computation
    numbers: Numbers

    def _evaluate_in_jax(self, flat: Any) -> tuple[jax.Array, jax.Array, jax.Array]:
        return self.computation(self.numbers, jnp.asarray(flat, precision.real()), self.args)

    def _finest_precision(self) -> str:
        return self.computation.precision

    @property
    def sizes(self) -> tuple[int, int]:
        return self.computation.outputs[1].size, self.computation.outputs[2].size

    def _part(self, index: int, x: Any, *_: Any) -> jax.Array:
        return self._evaluate_in_jax(self.flatten(x))[index]

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        static = (self.computation, self._variables, self.maximize, self._block)
        return (self.lower, self.upper, self.eq_tol, self.args, self.numbers), static

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], numbers: tuple[Any, ...]) -> "Captured":
        problem = object.__new__(cls)
        problem.computation, variables, problem.maximize, problem._block = static
        problem._layout, problem._discrete, problem._scaling = variables
        problem.objectives = np.size(problem.maximize)
        problem._categories = Categories()  # what they hold is in the computation
        problem.lower, problem.upper, problem.eq_tol, problem.args, problem.numbers = numbers
        problem.traceable, problem.vectorized = True, False
        problem.name = problem.best_known = problem.best_known_x = None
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
    evaluate, point, data = _as_function(problem)
    is_current = is_built_in(problem)
    computation, numbers = _trace_or_recall(
        problem, static, lambda: trace(evaluate, point, data, is_current=is_current)
    )
    kind = (computation, problem._variables, problem.maximize, problem._block)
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
            refresh(*_as_function(problem))


def _as_function(problem: Problem) -> tuple[Callable[..., Any], Any, Any]:
    """Its evaluation as a function of a point and of the data in `args`, and those two."""
    (*limits, data), static = problem.tree_flatten()

    def evaluate(x: jax.Array, data: tuple[Any, ...]) -> Any:
        return Problem.tree_unflatten(static, (*limits, data))._evaluate_in_jax(x)

    point = jax.ShapeDtypeStruct((problem.dim,), precision.real())
    return evaluate, point, jax.tree.map(_copied, tuple(data))


_Trace = tuple[Computation, Numbers]
_constant_traces: dict[tuple[Identity, ...], dict[Any, _Trace]] = {}


def declare_constant(problem: Problem) -> None:
    """Vouch that its functions read nothing that can change, so they need one trace only.

    Tracing takes 10 to 25 ms, which is a fifth of a whole table cell on a benchmark problem.
    """
    _constant_traces.setdefault(tuple(map(Identity, problem.functions)), {})


def _trace_or_recall(problem: Problem, static: Any, make: Callable[[], _Trace]) -> _Trace:
    known = _constant_traces.get(tuple(map(Identity, problem.functions)))
    if known is None or problem.args:
        return make()
    key = (static, np.shape(problem.eq_tol), precision.current(), contexts.settings())
    found = known.get(key) or make()
    if not any(checks.is_traced(leaf) for leaf in jax.tree.leaves(found[1])):
        known[key] = found
    return found


def _copied(leaf: Any) -> Any:
    """JAX remembers a NumPy array in the precision in which a trace first saw it."""
    if isinstance(leaf, np.ndarray):
        return leaf.astype(jax.dtypes.canonicalize_dtype(leaf.dtype))
    return leaf
