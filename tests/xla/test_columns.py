"""Batching over the last axis, against JAX's own `vmap`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxswarm.xla import fusion
from jaxswarm.xla.columns import over_columns

SIZE = 6
MATRIX = np.random.default_rng(0).normal(size=(SIZE, SIZE))
FUNCTIONS = {
    "constants": lambda x: [x * MATRIX[0] + 2, jnp.where(x[0] > 0, MATRIX[1], 1.0), 3.0, MATRIX],
    "shapes": lambda x: [
        (x[:, None] * x[None] + MATRIX[:1]).T.reshape(4, -1)[::2, 1:],
        jnp.concatenate([x[::-1], np.ones(2), jnp.stack([x[0], 1.0])]),
        jnp.pad(x, 1, constant_values=x[2]),
        jnp.stack([x, MATRIX[0]], axis=1),
        jnp.tile(x, (2, 2)),
        x[:0],
    ],
    "reductions": lambda x: [
        *(f(jnp.outer(x, x), axis=a) for f in (jnp.sum, jnp.max) for a in (None, 0, 1)),
        *(f(x) for f in (jnp.prod, jnp.min, jnp.argmin, jnp.cumsum, jnp.sort, jnp.std)),
        *(f(x > 0) for f in (jnp.sum, jnp.any, jnp.all)),
        jnp.sum(x[:0]),
    ],
    "matrices": lambda x: [jnp.linalg.solve(MATRIX + jnp.diag(x), x) * x, x @ MATRIX @ x],
    "products": lambda x: [
        *(a @ b for a, b in [(MATRIX[:4], x), (x, MATRIX[:, :4]), (x, x), (x, MATRIX[0])]),
        *(a @ b for a, b in [(MATRIX[:4], jnp.outer(x, x[:3])), (jnp.outer(x[:3], x), MATRIX)]),
        jnp.einsum("ij,ji", MATRIX, jnp.outer(x, x**2)),
        jnp.einsum("ij,ij->i", MATRIX, jnp.outer(x, x**2)),
    ],
    "indices": lambda x: [x[jnp.argmax(x)] * x, x.at[np.array([1, 1])].add(x[:2]), x[np.r_[3, 0]]],
    "control": lambda x: [
        jax.lax.cond(x[0] > 0, jnp.exp, jnp.abs, x),
        jax.lax.cond(jnp.ones(()) > 0, lambda: x + 1, lambda: MATRIX[0]),
        jax.lax.cond(jnp.ones(()) > 0, lambda: 1.0, lambda: 2.0) * x,
        jax.lax.while_loop(lambda y: y @ y < 50, lambda y: 2 * y, x),
        jax.lax.scan(lambda total, y: (total + y, total), 0.0, x)[1] + x,
    ],
    "rules": lambda x: [
        jax.nn.relu(x) + jax.nn.softplus(x) + jnp.clip(x, -1, x[0]) + jax.lax.clamp(0.0, x, x[1]),
        jax.grad(lambda y: jnp.sum(y**3))(x) ** jnp.arange(SIZE) + jnp.abs(x + 1j),
        jax.random.normal(jax.random.fold_in(jax.random.key(0), jnp.argmin(x)), (2,)),
        jax.lax.bitcast_convert_type(x, np.uint32),
    ],
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_column_gets_what_vmap_gives_it(name):
    points = np.random.default_rng(1).normal(size=(SIZE, SIZE))  # square, so no axis is told apart
    closed = jax.make_jaxpr(FUNCTIONS[name])(points[:, 0])
    found = jax.jit(lambda points: over_columns(closed, points))(points)
    expected = jax.jit(jax.vmap(FUNCTIONS[name], 1, -1))(points)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, 1e-12, 1e-14, strict=True)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(1, 3000))
def test_folding_takes_each_row_once(count):
    rows = np.random.default_rng(count).integers(1, 99, (count, 2)).astype(float)
    np.testing.assert_array_equal(
        jax.jit(lambda x: fusion.fold_rows(jnp.add, x))(rows), rows.sum(0)
    )
