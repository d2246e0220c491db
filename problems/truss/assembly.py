"""Adding the terms of members at the places that they share."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.xla import forms


def assemble(places: np.ndarray, terms: Array, size: int) -> Array:
    """`size` rows, each the sum of the `terms` that have its place. Later places are dropped."""

    def scattered(terms: Array) -> Array:
        return jnp.zeros((size, *terms.shape[1:]), terms.dtype).at[places].add(terms, mode="drop")

    return forms.by_platform(scattered, lambda terms: gathered(places, terms, size), terms)


def gathered(places: np.ndarray, terms: Array, size: int) -> Array:
    """`assemble` in a fixed order. A GPU's scatter adds in the order that its threads arrive."""
    kept = np.flatnonzero(places < size)
    kept = kept[np.argsort(places[kept], kind="stable")]
    used, firsts, counts = np.unique(places[kept], return_index=True, return_counts=True)
    # A column of terms for each used place, and one of zeros for all the others.
    column = np.repeat(np.arange(len(used)), counts)
    table = np.full((counts.max(), len(used) + 1), len(places), np.int32)
    table[np.arange(len(kept)) - firsts[column], column] = kept
    column_of = np.full(size, len(used), np.int32)
    column_of[used] = np.arange(len(used))
    padded = jnp.concatenate([terms, jnp.zeros_like(terms[:1])])
    return jnp.sum(padded[table], axis=0)[column_of]
