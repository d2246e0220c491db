"""Steps of an algorithm that can be differentiated."""

import math
from typing import Any

import jax
import jax.numpy as jnp

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.generation import Info
from jaxswarm.core.protocol import State
from jaxswarm.problem import Problem
from jaxswarm.support import checks
from jaxswarm.xla.forms import choose


def unroll(algorithm: Algorithm, problem: Problem, state: State, steps: int) -> tuple[State, Info]:
    """Take `steps` steps that `jax.grad` can go back through, for fixed random numbers.

    Returns the last state, and each step's `Info` stacked. The backward pass recomputes blocks of
    steps, so it keeps about 2 * sqrt(steps) states.

    Example:
        >>> sphere, swarm = problems.get("sphere", dim=2), jsw.parts.Swarm(particles=10)
        >>> start = swarm.init(jax.random.key(0), sphere, max_evals=1000)
        >>> state, info = jsw.unroll(swarm, sphere, start, steps=9)
        >>> print(state.evals, info.fun.shape)
        90 (9, 10)
    """
    steps = checks.whole_number("steps", steps, least=1)
    guarded = _without_nan_slopes(problem)

    @jax.checkpoint
    def step(now: State, _: None) -> tuple[State, Info]:
        return algorithm.step(now, guarded)

    length = math.isqrt(steps)
    blocks, rest = divmod(steps, length)
    block = jax.checkpoint(lambda now, _: jax.lax.scan(step, now, length=length))
    state, infos = jax.lax.scan(block, state, length=blocks)
    infos = jax.tree.map(lambda leaf: leaf.reshape(blocks * length, *leaf.shape[2:]), infos)
    if rest:
        state, last = jax.lax.scan(step, state, length=rest)
        infos = jax.tree.map(lambda *pair: jnp.concatenate(pair), infos, last)
    return state, infos


def _without_nan_slopes(problem: Problem) -> Problem:
    """Cut the derivative at points whose values are not finite: zero times NaN is NaN."""

    def guard(function: Any) -> Any:
        def guarded(x: Any, *args: Any) -> Any:
            frozen = jax.lax.stop_gradient(x)
            values = jax.tree.leaves(function(frozen, *args))
            finite = jnp.all(jnp.array([jnp.all(jnp.isfinite(value)) for value in values], bool))
            return function(choose(finite, x, frozen), *args)

        return None if function is None else guarded

    roles = ("objective", "ineq", "eq")
    return problem.replace(**{role: guard(getattr(problem, role)) for role in roles})
