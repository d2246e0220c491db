"""Iterative methods for a symmetric matrix that is known only by its products."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

Product = Callable[[jax.Array], jax.Array]

# Rounding makes these methods need several times as many iterations as there are unknowns.
ITERATIONS_PER_UNKNOWN, MAX_ITERATIONS = 20, 30_000
TOLERANCE_POWER, SOLVED_POWER = 0.7, 0.25  # of eps: the residual that is sought, and that will do


def _limit(b: jax.Array) -> int:
    return min(ITERATIONS_PER_UNKNOWN * b.size, MAX_ITERATIONS)


class _Minres(NamedTuple):
    x: jax.Array
    basis: tuple[jax.Array, jax.Array]  # the last two of each, newest first
    directions: tuple[jax.Array, jax.Array]
    cosines: tuple[jax.Array, jax.Array]
    sines: tuple[jax.Array, jax.Array]
    coupling: jax.Array
    residual: jax.Array
    iterations: jax.Array


def minres(product: Product, b: jax.Array) -> jax.Array:
    """Solve by Paige and Saunders's method (1975), for a matrix that may be indefinite.

    JAX has only conjugate gradients, which need a definite one, and GMRES, whose restarts stall.
    """
    norm, eps = jnp.linalg.norm(b), jnp.finfo(b.dtype).eps

    def step(now: _Minres) -> _Minres:
        (v, v_old), (c, c_old), (s, s_old) = now.basis, now.cosines, now.sines
        new = product(v) - now.coupling * v_old
        diagonal = v @ new
        new -= diagonal * v
        coupling = jnp.linalg.norm(new)
        # Givens rotations keep the Lanczos matrix triangular.
        rotated = c * diagonal - c_old * s * now.coupling
        near, far = s * diagonal + c_old * c * now.coupling, s_old * now.coupling
        pivot = jnp.maximum(jnp.hypot(rotated, coupling), eps)
        direction = (v - near * now.directions[0] - far * now.directions[1]) / pivot
        return _Minres(
            x=now.x + rotated / pivot * now.residual * direction,
            basis=(new / jnp.where(coupling > 0, coupling, 1), v),
            directions=(direction, now.directions[0]),
            cosines=(rotated / pivot, c),
            sines=(coupling / pivot, s),
            coupling=coupling,
            residual=-coupling / pivot * now.residual,
            iterations=now.iterations + 1,
        )

    def goes_on(now: _Minres) -> jax.Array:
        return (jnp.abs(now.residual) > eps**TOLERANCE_POWER * norm) & (now.iterations < _limit(b))

    blank, zero, first = jnp.zeros_like(b), jnp.zeros_like(norm), b / jnp.where(norm > 0, norm, 1)
    start = _Minres(
        blank, (first, blank), (blank, blank), (zero + 1,) * 2, (zero,) * 2, zero, norm, zero
    )
    return jax.lax.while_loop(goes_on, step, start).x


def solved(product: Product, b: jax.Array) -> jax.Array:
    """`minres`, or NaN if that has found no solution."""
    x = minres(product, b)
    missed = jnp.linalg.norm(product(x) - b)
    return jnp.where(
        missed <= jnp.finfo(b.dtype).eps ** SOLVED_POWER * jnp.linalg.norm(b), x, jnp.nan
    )


def is_definite(product: Product, b: jax.Array) -> jax.Array:
    """Whether conjugate gradients solve for a random `b` and meet only positive curvature.

    They could not if the matrix, whose entries are of order one, were singular or indefinite.
    """
    eps = jnp.finfo(b.dtype).eps

    def step(now: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        residual, direction, _, count = now
        turned = product(direction)
        curvature, square = direction @ turned, residual @ residual
        residual -= square / curvature * turned
        positive = curvature > eps**0.75 * (direction @ direction)
        return residual, residual + residual @ residual / square * direction, positive, count + 1

    def is_solved(now: tuple[jax.Array, ...]) -> jax.Array:
        return now[0] @ now[0] <= eps**0.75 * (b @ b)

    start: tuple[jax.Array, ...] = b, b, jnp.asarray(True), jnp.asarray(0)
    end = jax.lax.while_loop(lambda it: it[2] & ~is_solved(it) & (it[3] < _limit(b)), step, start)
    return end[2] & is_solved(end)
