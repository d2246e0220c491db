"""Several problems as one kind of pytree, so that one compiled program serves them all."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxswarm.problem.captured import Captured
from jaxswarm.problem.tracing import Computation


@jax.tree_util.register_pytree_node_class
class Family(Captured):
    """Member number `index`, with fixed variables added up to the size of the widest. Of its
    constraints it shows only the total violation.

    All members have continuous variables within finite bounds, and the same sense.
    """

    members: tuple[Captured, ...]
    index: Any

    @classmethod
    def of(cls, members: Sequence[Captured], index: int) -> "Family":
        own = members[index]
        padding = 0, max(member.dim for member in members) - own.dim
        bounds = np.pad(own.lower, padding), np.pad(own.upper, padding)
        return cls.tree_unflatten((None,), (*bounds, np.int32(index), tuple(members)))

    @property
    def computations(self) -> list[Computation]:
        return [member.computation for member in self.members]

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        return (self.lower, self.upper, self.index, self.members), (self._block,)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], numbers: tuple[Any, ...]) -> "Family":
        family = object.__new__(cls)
        vars(family).update(vars(max(numbers[-1], key=lambda member: member.dim)))
        family.lower, family.upper, family.index, family.members = numbers
        (family._block,), family._sizes, family.eq_tol = static, (0, 0), 0.0
        return family
