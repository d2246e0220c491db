"""Trying a problem's functions at a few fixed points."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.random import Stream, run_keys
from jaxswarm.problem import Problem, calls
from jaxswarm.problem.captured import capture_finest
from jaxswarm.problem.categories import MAX_COMBINATIONS
from jaxswarm.problem.fidelity import is_built_in
from jaxswarm.run.evaluating import values_at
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
    _check_stand_ins(problem)
    if not is_built_in(problem):
        _check_constants(problem)


def _check_constants(problem: Problem) -> None:
    """Refuse a function that varies, but not in its trace, as when it hands x on as text."""
    point = jax.ShapeDtypeStruct((problem.dim,), precision.real())
    traced = jax.make_jaxpr(lambda x: problem._evaluate_in_jax(x))(point).jaxpr
    from_x = {id(traced.invars[0])}
    for step in traced.eqns:
        if any(id(operand) in from_x for operand in step.invars):
            from_x.update(map(id, step.outvars))
    for index, output in enumerate(traced.outvars):
        if id(output) in from_x or not output.aval.size:  # type: ignore[attr-defined]
            continue
        one, other = (problem._evaluate_in_jax(x)[index] for x in probe_points(problem, 2))
        if not np.array_equal(one, other, equal_nan=True):
            raise TypeError(
                f"the {calls.ROLES[index]} function is a constant when JAX traces it, though its "
                "values differ from point to point. If it hands x to another program, or as "
                "text, pass traceable=False to Problem"
            )


def _check_stand_ins(problem: Problem) -> None:
    """Refuse a traced function that tells a stand-in from the objects that it stands for."""
    objects = problem._categories.objects
    if problem._categories.combinations <= MAX_COMBINATIONS:
        return
    points = np.array(probe_points(problem, max(map(len, objects.values()))))
    for index, row in objects.items():
        points[:, index] = (np.arange(len(points)) + index) % len(row)
    captured = capture_finest(problem)
    with precision.scope(mode := captured.computation.precision):
        for point, found in zip(points, np.column_stack(values_at(captured, points)), strict=True):
            x = problem._categories.with_objects(problem._layout, jnp.asarray(point))
            expected = np.hstack(problem._call(x))
            largest = np.nanmax(np.abs(expected), initial=0)
            slack = ROUNDINGS[mode][0] * np.finfo(mode).eps * largest
            if not np.allclose(found, expected, rtol=0, atol=slack, equal_nan=True):
                raise ValueError(
                    f"with more than {MAX_COMBINATIONS} combinations of choices, traced functions "
                    "get stand-ins, and these give other values with the objects themselves. "
                    "Compare with ==, not with `is` or isinstance, or pass traceable=False"
                )
