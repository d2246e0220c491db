"""A pytree as one vector for each type. Passing a hundred small arrays to a compiled function
takes longer than its work does."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

Packed = dict[str, Any]


class Packing:
    """The place of each leaf of trees that are shaped like `example`."""

    def __init__(self, example: Any) -> None:
        leaves, self._structure = jax.tree.flatten(example)
        self._places: list[tuple[str, slice, tuple[int, ...]]] = []
        self._types, ends = [leaf.dtype for leaf in leaves], dict[str, int]()
        for leaf in leaves:
            start = ends.get(leaf.dtype.name, 0)
            ends[leaf.dtype.name] = end = start + math.prod(leaf.shape)
            self._places.append((leaf.dtype.name, slice(start, end), leaf.shape))

    def pack(self, tree: Any) -> Packed:
        groups: dict[str, list[jax.Array]] = {}
        for leaf, kind in zip(jax.tree.leaves(tree), self._types, strict=True):
            groups.setdefault(kind.name, []).append(
                jax.lax.reshape(jnp.asarray(leaf, kind), (np.size(leaf),))
            )
        return {name: jax.lax.concatenate(pieces, 0) for name, pieces in groups.items()}

    def unpack(self, packed: Packed) -> Any:
        """Inside a trace."""
        leaves = (
            jax.lax.reshape(jax.lax.slice(packed[name], (span.start,), (span.stop,)), shape)
            for name, span, shape in self._places
        )
        return jax.tree.unflatten(self._structure, leaves)

    def reader(self, select: Callable[[Any], Any]) -> Callable[[Packed], Any]:
        """A function that gives the part of a packed tree that `select` picks, as NumPy views."""
        numbered = jax.tree.unflatten(self._structure, range(len(self._places)))
        indices, structure = jax.tree.flatten(select(numbered))
        places = [self._places[index] for index in indices]
        names = {name for name, _, _ in places}

        def read(packed: Packed) -> Any:
            vectors = {name: np.asarray(packed[name]) for name in names}
            leaves = [vectors[name][span].reshape(shape) for name, span, shape in places]
            return jax.tree.unflatten(structure, leaves)

        return read
