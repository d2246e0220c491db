"""Trying a problem's functions at a few fixed points."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.random import Stream, run_keys
from jaxswarm.problem import Problem
from jaxswarm.problem.functions import calls
from jaxswarm.support import precision

PROBES = 8
# Rounding errors by which two programs may differ: of a value itself, and of the typical size of
# the function, whose terms cancel near an optimum.
ROUNDINGS = {"float64": (1e7, 1e5), "float32": (1e3, 1e3)}


def probe_points(problem: Problem, count: int = PROBES) -> np.ndarray:
    """The same few allowed points for every problem with these variables."""
    with precision.scope("float64"):
        return np.asarray(_draw(problem._without_functions(), count))


@functools.partial(jax.jit, static_argnums=1)
def _draw(problem: Problem, count: int) -> jax.Array:
    stream = Stream(jnp.asarray(run_keys(0, np.arange(1))[0]), np.int64(0))
    return jax.vmap(problem.from_unit)(stream.uniform("probe", (count, problem.dim)))


def check_functions(problem: Problem) -> None:
    """Refuse the mistakes in traced functions that JAX would let pass in silence."""
    corner = problem.unflatten(np.nan_to_num(problem.lower, neginf=0).astype(precision.real()))
    for role, function in zip(calls.ROLES, problem._keyed_functions(), strict=True):
        calls.check_indices(role, function, corner, problem.args)
