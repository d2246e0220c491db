"""Repeating steps of several kinds, in the form that suits each platform."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.xla import forms, fusion, one_kernel
from jaxswarm.xla.one_kernel import Counted

ENDLESS = np.int32(2**30)


class Step(NamedTuple):
    """One kind of step. At most one kind is due at a time."""

    take: Callable[[Any], Any]
    is_due: Callable[[Any], Any] | None = None  # None if `take` leaves alone what it must
    tries: int = 1  # in a row, before an accelerator goes on to the next kind


def repeat(
    kinds: Sequence[Step],
    goes_on: Callable[[Any], Any] | None,
    start: Any,
    count: Any = ENDLESS,
    block: int = 1,
    joins_kernels: bool = False,
) -> Any:
    """Take the step that is due while `goes_on`, about `count` times at most.

    With no `goes_on` it is exactly `count` times.
    """

    def unfinished(now: Counted) -> jax.Array:
        return now[1] < count if goes_on is None else goes_on(now[0]) & (now[1] < count)

    def on_cpu(start: Counted) -> Counted:
        """A tight loop for each kind, so that none carries the work of another."""

        def loop(now: Counted, kind: Step) -> Counted:
            return jax.lax.while_loop(
                lambda now: unfinished(now) & (kind.is_due is None or kind.is_due(now[0])),
                lambda now: (kind.take(now[0]), now[1] + 1),
                now,
            )

        loops: list[Any] = [functools.partial(loop, kind=kind) for kind in kinds]
        with forms.for_platform("cpu"):
            if joins_kernels:
                return one_kernel.cycle(unfinished, loops, start)
            if len(kinds) == 1:
                return loop(start, kinds[0])
            return jax.lax.while_loop(
                unfinished, lambda now: functools.reduce(loop, kinds, now), start
            )

    def on_accelerator(start: Counted) -> Counted:
        """The host must read each test of a loop, so it is asked only after a `block` of rounds
        through all kinds. A step that is not due is computed, and dropped."""

        def attempt(now: Counted, kind: Step) -> Counted:
            state, rounds = now
            if kind.is_due or goes_on is None:
                applies = kind.is_due(state) if kind.is_due else rounds < count
                state = forms.masked(applies, kind.take, state)
            else:
                state = kind.take(state)
            return (fusion.apart(state) if len(kinds) > 1 else state), rounds

        def each_kind(now: Counted) -> Counted:
            for kind in kinds:
                now = times(kind.tries, functools.partial(attempt, kind=kind), now)
            return now[0], now[1] + 1

        with forms.for_platform("gpu"):
            return jax.lax.while_loop(unfinished, lambda now: times(block, each_kind, now), start)

    return forms.by_platform(on_cpu, on_accelerator, (start, jnp.zeros_like(count)))[0]


def times(count: int, change: Callable[[Any], Any], start: Any) -> Any:
    """Not unrolled: that costs seconds of compiling, to save milliseconds of launches."""
    if count == 1:
        return change(start)
    return jax.lax.scan(lambda now, _: (change(now), None), start, length=count)[0]


def batched_like(number: jax.Array, start: Any) -> Any:
    """`start`, made a batch under `vmap` if `number` is one.

    Left to find out which of a loop's values become batches, JAX traces its body several times.
    """
    anything = number == 0
    return jax.tree.map(lambda leaf: jax.lax.select(anything, *[jnp.asarray(leaf)] * 2), start)


def one_by_one(function: Callable[..., Any], *batches: Any) -> Any:
    """`lax.map` over several arguments. A loop around one member would only be more to compile."""
    if len(jax.tree.leaves(batches)[0]) > 1:
        return jax.lax.map(lambda one: function(*one), batches)
    alone = function(*jax.tree.map(lambda leaf: jax.lax.squeeze(leaf, [0]), batches))
    return jax.tree.map(lambda leaf: jax.lax.expand_dims(leaf, [0]), alone)
