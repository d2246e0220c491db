"""Reaching the traced values that a user's functions close over.

`jax.closure_convert` does this too, but keeps the values alive in its cache.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.problem import Problem
from jaxswarm.support import checks, precision

Result = TypeVar("Result")


def with_captured(
    function: Callable[..., Result], change: Callable[[jax.Array], jax.Array], *examples: Any
) -> Callable[..., Result]:
    """`function` of arrays like `examples`, with `change` applied to each captured traced float."""
    traced, shapes = jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(*examples)
    captured = [
        change(value)
        if checks.is_traced(value) and jnp.issubdtype(value.dtype, jnp.inexact)
        else value
        for value in traced.consts
    ]
    structure = jax.tree.structure(shapes)
    return lambda *args: jax.tree.unflatten(
        structure, jax.core.eval_jaxpr(traced.jaxpr, captured, *args)
    )


def without_derivative(compute: Callable[[], Result]) -> Result:
    """Run `compute` out of sight of autodiff, whatever traced values it closes over."""
    return with_captured(compute, jax.lax.stop_gradient)()


def call_compiled(
    function: Callable[..., Result], problem: Problem, *args: Any, **static: Any
) -> Result:
    """Call `function` under `jit`. A problem that closes over tracers stays out of its cache."""
    leaves, structure = jax.tree.flatten(problem)
    leaves = [_in_working_precision(leaf) for leaf in leaves]
    rebuild = functools.partial(jax.tree.unflatten, structure)
    point = jax.ShapeDtypeStruct((problem.dim,), precision.real())
    traced = jax.make_jaxpr(lambda leaves, x: rebuild(leaves).evaluate(x))(leaves, point)
    if checks.is_traced(traced.consts):
        fresh = jax.jit(lambda leaves, *args: function(rebuild(leaves), *args, **static))
        return fresh(leaves, *args)
    return _lasting(function, tuple(static))(rebuild(leaves), *args, **static)


def _in_working_precision(leaf: Any) -> Any:
    """A copy, since JAX remembers a NumPy array in the precision in which a trace first saw it."""
    if isinstance(leaf, np.ndarray):
        return leaf.astype(jax.dtypes.canonicalize_dtype(leaf.dtype))
    return leaf


@functools.cache
def _lasting(function: Callable[..., Result], static: tuple[str, ...]) -> Callable[..., Result]:
    return jax.jit(function, static_argnames=static)
