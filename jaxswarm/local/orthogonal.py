"""The QR decomposition that takes in a working set."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core import forms

# Above about this many entries, BLAS shares each column's work among threads, whose waking then
# takes most of the time. A larger matrix is decomposed in panels of no more.
_PANEL_ENTRIES = 4096


def decompose(columns: jax.Array, used: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Square Q and R of a square matrix, whose `used` columns come first and the rest are zero.

    Q is orthogonal if the used columns are independent.
    """
    size = len(columns)
    if size * size <= _PANEL_ENTRIES or forms.is_accelerator():
        return tuple(jnp.linalg.qr(columns))  # type: ignore[return-value]
    # Any columns in general position complete the basis.
    filling = np.random.default_rng(0).normal(size=(size, size)).astype(columns.dtype)
    width = max(_PANEL_ENTRIES // size, 1)
    panels = -(-size // width)
    rows = jnp.pad(jnp.where(used[None], columns, filling).T, ((0, panels * width - size), (0, 0)))

    def add_panel(index: jax.Array, basis: jax.Array) -> jax.Array:
        """Block Gram-Schmidt, which is orthogonal to rounding when it is done twice."""
        panel = jax.lax.dynamic_slice_in_dim(rows, index * width, width)
        for _ in range(2):
            panel = jnp.linalg.qr((panel - (panel @ basis.T) @ basis).T)[0].T
        return jax.lax.dynamic_update_slice_in_dim(basis, panel, index * width, 0)

    basis = jax.lax.fori_loop(0, panels, add_panel, jnp.zeros_like(rows))[:size]
    return basis.T, jnp.triu(basis @ columns)
