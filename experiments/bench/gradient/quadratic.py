"""Quadratic programs: the least x'Qx / 2 + q'x with Gx <= h."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
import scipy.optimize

from jaxswarm import Problem, solve
from jaxswarm.experiments.bench.gradient import timing
from jaxswarm.experiments.bench.harness import Row
from jaxswarm.support import precision

_DEFAULT_AT = 20, "float64"  # the one size at which the global search is timed too


def programs(size: int, count: int) -> tuple[np.ndarray, ...]:
    """Q, q, G and h, for each. About half of the inequalities are active."""
    random, rows = np.random.default_rng(size), 3 * size // 4
    root, normals = (random.normal(size=(count, n, size)) / size**0.5 for n in (size, rows))
    hessians = root @ root.transpose(0, 2, 1) + 0.1 * np.eye(size)
    return (
        hessians,
        random.normal(size=(count, size)),
        normals,
        random.uniform(0.1, 1, (count, rows)),
    )


def exact_gradient(hessian: Any, linear: Any, normals: Any, limits: Any) -> np.ndarray:
    """Of |x - 1|^2, in q and then h. SciPy's NNLS solves the dual, which gives the active set."""
    pulled = np.linalg.solve(hessian, normals.T)
    root = scipy.linalg.cholesky(normals @ pulled)
    prices = scipy.optimize.nnls(root, -np.linalg.solve(root.T, linear @ pulled + limits))[0]
    held, size = normals[prices > 0], len(linear)
    matrix = np.block([[hessian, held.T], [held, np.zeros((len(held), len(held)))]])
    x = np.linalg.solve(matrix, np.append(-linear, limits[prices > 0]))[:size]
    adjoint = np.linalg.solve(matrix, np.pad(2 * (x - 1), (0, len(held))))
    in_limits = np.zeros_like(limits)
    in_limits[prices > 0] = adjoint[size:]
    return np.append(-adjoint[:size], in_limits)


def by_solve(algorithm: str | None, hessian: Any, linear: Any, normals: Any, limits: Any) -> Any:
    problem = Problem(
        lambda x: x @ hessian @ x / 2 + linear @ x,
        np.full(len(linear), -np.inf),
        np.inf,
        lambda x: normals @ x - limits,
    )
    return solve(problem, algorithm, key=jax.random.key(0), x0=jnp.zeros_like(linear)).x


def by_qpax(hessian: Any, linear: Any, normals: Any, limits: Any) -> Any:
    import qpax

    return qpax.solve_qp_primal(hessian, linear, normals[:0], limits[:0], normals, limits)


def with_gradient(layer: Callable[..., Any]) -> Callable[..., Any]:
    """For a batch, and in all four arrays."""
    return jax.vmap(jax.value_and_grad(lambda *at: jnp.sum((layer(*at) - 1) ** 2), (0, 1, 2, 3)))


def rows(size: int, mode: str) -> list[Row]:
    data = programs(size, timing.PROBLEMS)
    exact = np.array([exact_gradient(*one) for one in zip(*data, strict=True)])
    contenders: dict[str, Any] = {"qpax": by_qpax, "sqp": functools.partial(by_solve, "sqp")}
    if (size, mode) == _DEFAULT_AT:
        contenders["the default"] = functools.partial(by_solve, None)
    with precision.scope(mode):
        arrays, layers = list(map(jnp.asarray, data)), []
        for name, layer in contenders.items():
            function, seconds = timing.compiled(with_gradient(layer), *arrays)
            error = timing.relative_error(np.hstack(function(*arrays)[1][1::2]), exact)
            layers.append(timing.Layer(name, functools.partial(function, *arrays), seconds, error))
        return timing.side_by_side(f"QP of {size}, {mode}", layers)
