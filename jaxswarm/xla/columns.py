"""`vmap` over columns, which stay the last axis for as long as that is free.

A CPU vectorises over the last axis. JAX's own `vmap` moves the batch to the front at the first
constant vector or stack that it meets, and a short vector of variables takes its place.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxswarm.problem.traces.fingerprint import bodies, is_call
from jaxswarm.problem.traces.replay import Replay, bind
from jaxswarm.xla import fusion
from jaxswarm.xla.one_kernel import ELEMENTWISE

_REDUCTIONS: dict[str, Any] = {"reduce_sum": lax.add, "reduce_prod": lax.mul}
_REDUCTIONS |= {"reduce_max": lax.max, "reduce_min": lax.min}
# JAX leaves the batch where it is, or moves it at no cost.
_KEEPING_ORDER = {"pad", "rev", "slice", "split", "unstack", "transpose", "reduce_and", "reduce_or"}


class _Batched(NamedTuple):
    array: jax.Array
    axis: int  # -1, or 0 once it has gone through a product, a gather, a loop or the like


def over_columns(closed: Any, points: jax.Array) -> list[jax.Array]:
    """The outputs of a jaxpr of one vector at each column of `points`, on their last axis."""
    replay = _Columns(points.shape[-1])
    outputs = zip(replay(closed, _Batched(points, -1)), closed.out_avals, strict=True)
    return [replay.spread(output, aval.shape) for output, aval in outputs]


class _Columns(Replay):
    def __init__(self, count: int) -> None:
        super().__init__()
        self.count = count

    def spread(self, value: Any, shape: tuple[int, ...]) -> jax.Array:
        """Broadcast to a column of this shape for each point."""
        if not isinstance(value, _Batched):
            return lax.broadcast_in_dim(value, (*shape, self.count), range(np.ndim(value)))
        array = value.array if value.axis else jnp.moveaxis(value.array, 0, -1)
        axes = *range(array.ndim - 1), len(shape)
        return lax.broadcast_in_dim(array, (*shape, self.count), axes)

    def apply(self, equation: Any, operands: list[Any]) -> Sequence[Any]:
        axes = [each.axis if isinstance(each, _Batched) else None for each in operands]
        arrays = [each.array if isinstance(each, _Batched) else each for each in operands]
        name = equation.primitive.name
        if set(axes) <= {None} or name == "anywhere":
            return bind(equation, arrays)
        if is_call(equation):
            return self(equation.params["jaxpr"], *operands)
        axis = -1 if 0 not in axes and name in {*_KEEPING_ORDER, *_REDUCTIONS} else 0
        if name == "cond" and axes[0] is None and bodies(equation):
            branches = [jax.vmap(branch, axes[1:], -1) for branch in Replay().bodies(equation)]
            outputs, axis = lax.switch(arrays[0], branches, *arrays[1:]), -1
        elif 0 not in axes and (outputs := self._in_columns(equation, operands, arrays[0])):
            axis = -1
        else:
            outputs = jax.vmap(lambda *given: bind(equation, given), axes, axis)(*arrays)
        return [_Batched(output, axis) for output in outputs]

    def _in_columns(self, equation: Any, operands: list[Any], first: Any) -> Sequence[Any]:
        """The operations for which JAX would move the batch. Nothing for the others."""
        name, params = equation.primitive.name, equation.params
        shape = equation.outvars[0].aval.shape if equation.outvars else ()

        def widened(value: Any) -> Any:
            is_scalar = not (isinstance(value, _Batched) or np.ndim(value) or name == "select_n")
            return value if is_scalar else self.spread(value, shape)

        is_resizing = name == "bitcast_convert_type" and equation.invars[0].aval.shape != shape
        if name in ELEMENTWISE and not is_resizing:
            return bind(equation, list(map(widened, operands)))
        if name in ("concatenate", "stack"):
            pairs = zip(operands, equation.invars, strict=True)
            return bind(equation, [self.spread(each, atom.aval.shape) for each, atom in pairs])
        if name == "broadcast_in_dim":
            axes = *params["broadcast_dimensions"], len(shape)
            return [lax.broadcast_in_dim(first, (*shape, self.count), axes)]
        if name == "squeeze" or (name == "reshape" and params["dimensions"] is None):
            return [lax.reshape(first, (*shape, self.count))]
        if (
            name in _REDUCTIONS
            and first.size
            and params["axes"] == _axes(first.ndim - 1 - len(shape))
        ):
            return [fusion.fold_rows(_REDUCTIONS[name], first.reshape(-1, *shape, self.count))]
        if name == "dot_general" and not params["dimension_numbers"][1][0]:
            return self._product(equation, *operands)
        return []

    def _product(self, equation: Any, left: Any, right: Any) -> Sequence[Any]:
        """Of a fixed array and a column's own. The columns then take one product of matrices."""
        options = {name: equation.params[name] for name in ("precision", "preferred_element_type")}
        contracted, batch = equation.params["dimension_numbers"]
        if isinstance(left, _Batched) and left.array.ndim == len(contracted[0]) + 1:
            left, right, contracted = right, left, contracted[::-1]
        if isinstance(left, _Batched) or not isinstance(right, _Batched):
            return []
        return [lax.dot_general(left, right.array, (contracted, batch), **options)]


def _axes(count: int) -> tuple[int, ...]:
    return tuple(range(count))
