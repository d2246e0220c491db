"""Sparing the dead columns of a population whose `size` changes.

An algorithm that `narrows` does the same with fewer `particles`, for as long as its `size` fits.
So its loop is compiled for a few widths, and a run spends its time in the least that will do. In a
batch, the runs that need a greater width wait for the others to need it too.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxswarm.core import generation
from jaxswarm.core.evaluation import BLOCK
from jaxswarm.problem import Problem
from jaxswarm.xla import loops
from jaxswarm.xla.forms import choose

_RATIO = 4  # from one width to the next, each of which costs a compilation

# Makes a function of the runs at hand from one of an algorithm and a run.
ForEach = Callable[[Callable[..., Any]], Callable[..., Any]]


def widths(particles: int) -> list[int]:
    """In rising order. They are whole blocks, so the problem is traced once for all."""
    found = [particles]
    while found[0] >= 2 * BLOCK:
        found.insert(0, max(found[0] // (_RATIO * BLOCK), 1) * BLOCK)
    return found


def repeat(
    step: Callable[[Any, Any], Any],
    goes_on: Callable[[Any, Any], Any],
    each: ForEach,
    problem: Problem,
    runs: Any,
    count: Any,
    block: Callable[[int], int] = lambda width: 1,
) -> Any:
    """Take `step(algorithm, run)` of one run or of a batch while it `goes_on`, about `count` times
    at most. A loop of some width is tested after a `block` of steps."""
    search = runs.state.search
    ladder, is_batch = widths(search.position.shape[-1]), search.size.ndim > 0

    def at_width(now: Any, index: int) -> Any:
        """`wanted` is the size that the next step begins or ends with, whichever is greater."""
        wide, steps, wanted = now
        width, is_last = ladder[index], index == len(ladder) - 1

        def is_due(algorithm: Any, run: Any, wanted: jax.Array) -> jax.Array:
            fits = (is_last | (wanted <= width)) & (not index or wanted > ladder[index - 1])
            return fits & goes_on(algorithm, _turned(run))

        def attempt(algorithm: Any, run: Any, wanted: jax.Array) -> Any:
            after = _turned(step(algorithm.replace(particles=width), _turned(run)))
            size = after.state.search.size
            is_taken = is_last or size <= width
            if is_batch:
                applies = is_due(algorithm, run, wanted)
                is_taken, size = is_taken & applies, jnp.where(applies, size, wanted)
            return after if is_taken is True else choose(is_taken, after, run), is_taken, size

        def attempt_all(now: Any) -> Any:
            after, is_taken, wanted = each(attempt)(now[0], now[2])
            return after, now[1] + jnp.any(is_taken), wanted

        def narrowed(algorithm: Any, run: Any) -> Any:
            def begun(state: Any) -> Any:
                context = generation.context_of(state, problem, particles=width)
                position = state.search.position[:, :width]
                return algorithm.replace(particles=width).start(position, context)

            shapes = jax.eval_shape(begun, run.state)
            return _turned(_with(run, jax.tree.map(_corner, run.state.search, shapes)))

        def widened(_: Any, run: Any, narrow: Any) -> Any:
            narrow = _turned(narrow)
            return _with(narrow, jax.tree.map(_with_corner, run.state.search, narrow.state.search))

        after, steps, wanted = jax.lax.while_loop(
            lambda now: jnp.any(each(is_due)(now[0], now[2])) & (now[1] < count),
            functools.partial(loops.times, block(width), attempt_all),
            (each(narrowed)(wide), steps, wanted),
        )
        return each(widened)(wide, after), steps, wanted

    return jax.lax.while_loop(
        lambda now: jnp.any(each(goes_on)(now[0])) & (now[1] < count),
        lambda now: functools.reduce(at_width, range(len(ladder)), now),
        (runs, jnp.zeros_like(count), search.size),
    )[0]


def _with(run: Any, search: Any) -> Any:
    return run._replace(state=run.state._replace(search=search))


def _turned(run: Any) -> Any:
    """Between steps the points lie in rows, or XLA would breed them a variable at a time."""
    search = run.state.search
    turned = jax.tree.map(lambda leaf: leaf.T if leaf is search.position else leaf, search)
    return _with(run, turned)


def _corner(array: jax.Array, like: Any) -> jax.Array:
    return array[tuple(map(slice, like.shape))]


def _with_corner(array: jax.Array, corner: jax.Array) -> jax.Array:
    return jax.lax.dynamic_update_slice(array, corner, [0] * array.ndim)
