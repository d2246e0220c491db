"""Sparing a CPU the dead columns of a population whose `size` changes.

An algorithm that `narrows` does the same with fewer `particles`, for as long as its `size` fits.
So its loop is compiled for a few widths, and a run spends its time in the least that will do.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxswarm.core import generation
from jaxswarm.core.evaluation import BLOCK
from jaxswarm.problem import Problem
from jaxswarm.xla.forms import choose

_RATIO = 4  # from one width to the next, each of which costs a compilation


def widths(particles: int) -> list[int]:
    """In rising order. They are whole blocks, so the problem is traced once for all."""
    found = [particles]
    while found[0] >= 2 * BLOCK:
        found.insert(0, max(found[0] // (_RATIO * BLOCK), 1) * BLOCK)
    return found


def repeat(
    step: Callable[[Any, Any], Any],
    goes_on: Callable[[Any], Any],
    algorithm: Any,
    problem: Problem,
    run: Any,
    count: Any,
) -> Any:
    """Take `step(algorithm, run)` of one run while `goes_on`, `count` times at most."""
    ladder = widths(algorithm.batch)

    def at_width(now: Any, index: int) -> Any:
        """`wanted` is the size that the next step begins or ends with, whichever is greater."""
        wide, steps, wanted = now
        narrow, is_last = algorithm.replace(particles=ladder[index]), index == len(ladder) - 1

        def is_due(now: Any) -> jax.Array:
            fits = (is_last | (now[2] <= ladder[index])) & (not index or now[2] > ladder[index - 1])
            return fits & goes_on(_turned(now[0])) & (now[1] < count)

        def attempt(now: Any) -> Any:
            after = _turned(step(narrow, _turned(now[0])))
            size = after.state.search.size
            taken = after, now[1] + 1
            return *(taken if is_last else choose(size > ladder[index], now[:2], taken)), size

        def begun(state: Any) -> Any:
            context = generation.context_of(state, problem, particles=narrow.batch)
            return narrow.start(state.search.position[:, : narrow.batch], context)

        search = wide.state.search
        start = _with(wide, jax.tree.map(_corner, search, jax.eval_shape(begun, wide.state)))
        after, steps, wanted = jax.lax.while_loop(is_due, attempt, (_turned(start), steps, wanted))
        after = _turned(after)
        return _with(after, jax.tree.map(_with_corner, search, after.state.search)), steps, wanted

    return jax.lax.while_loop(
        lambda now: goes_on(now[0]) & (now[1] < count),
        lambda now: functools.reduce(at_width, range(len(ladder)), now),
        (run, jnp.zeros_like(count), run.state.search.size),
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
