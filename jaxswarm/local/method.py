"""The two local methods behind one interface, and the choice between them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.local.evaluators import Terms, Traced
from jaxswarm.local.lagrangian import matrix_free
from jaxswarm.local.model import DENSE_LIMITS, WIDER_DENSE_LIMITS, Model, fits, is_dense, movable
from jaxswarm.local.sqp import iteration, start, state, subproblem
from jaxswarm.problem import Problem
from jaxswarm.xla import loops

# The runs of a batch on an accelerator are at different stages, and all wait for each. This many
# trials in a row launch the fewest kernels on CEC 2006.
_TRIALS = 4

AnyDescent = state.Descent | matrix_free.Descent
_Spending = tuple[Any, jax.Array]


class Move(NamedTuple):
    """One part of an iteration. `make` gives the descent after it, and the evaluations spent."""

    is_ready: Callable[[Any], jax.Array]
    make: Callable[[Any, Terms], _Spending]
    evaluates: bool = True
    tries: int = 1  # see `loops.Step`


class Method(NamedTuple):
    idle: Callable[[Model, bool], Any]
    begin: Callable[[Model, Any, jax.Array, Any], Any]
    cost: Callable[[Model, Any], jax.Array]
    request: Callable[[Model, Any], jax.Array]
    # At the one point that it asks for, if the equalities have no `eq_tol` and are told.
    tolerances: Callable[[Model, Any], jax.Array]
    moves: tuple[Move, ...]  # the first takes in a batch, and the last one point

    def to_the_end(self, now: Any, terms: Terms) -> _Spending:
        """A whole descent."""

        def kind(move: Move) -> loops.Step:
            def take(carry: _Spending) -> _Spending:
                after, spent = move.make(carry[0], terms._replace(budget=terms.budget - carry[1]))
                return after, carry[1] + spent

            return loops.Step(take, lambda carry: move.is_ready(carry[0]), move.tries)

        start = now, jnp.zeros_like(terms.budget)
        return loops.repeat([kind(move) for move in self.moves], lambda c: ~c[0].done, start)


SQP = Method(
    start.idle,
    start.begin,
    iteration.cost,
    iteration.request,
    subproblem.tolerances,
    (
        Move(lambda now: now.wants_batch, iteration.linearise),
        Move(lambda now: now.is_solving, iteration.propose, evaluates=False),
        Move(lambda now: now.is_searching, iteration.search, tries=_TRIALS),
    ),
)
MATRIX_FREE = Method(
    matrix_free.idle,
    matrix_free.begin,
    matrix_free.cost,
    matrix_free.request,
    matrix_free.tolerances,
    (
        Move(lambda now: now.wants_batch, matrix_free.linearise),
        Move(lambda now: now.wants_point, matrix_free.search, tries=2),
    ),
)


def can_descend(problem: Problem) -> bool:
    """Only SQP relaxes discrete variables."""
    relaxes = movable(problem).any() and problem.dim <= WIDER_DENSE_LIMITS[0]
    return bool(problem.continuous.any() or relaxes)


def idle(model: Model, traced: Traced | None) -> Any:
    """No descent yet, of the method that suits the problem and the derivatives of `traced`."""
    problem, sizes = model.problem, (model.inequalities, model.rows - model.inequalities)
    if not fits(problem, sizes, DENSE_LIMITS) and problem.continuous.any():
        exact = traced is not None and traced.has_products()
        if not is_dense(problem, sizes, exact):
            return MATRIX_FREE.idle(model, exact)
    return SQP.idle(model, traced is not None and traced.has_derivatives())


def of(descent: AnyDescent) -> Method:
    return SQP if isinstance(descent, state.Descent) else MATRIX_FREE


def begin(model: Model, last: AnyDescent, x: jax.Array, radius: Any) -> Any:
    """A descent from the allowed point `x`, whose first step is the share `radius` of the box."""
    return of(last).begin(model, last, x, radius)
