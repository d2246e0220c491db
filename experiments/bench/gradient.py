"""What differentiating `solve` costs, in time and in memory."""

import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm import Problem, solve
from jaxswarm.experiments.bench.harness import Row
from jaxswarm.support import precision

NOTES = """
The problem is the nearest point to p in the unit ball of 5 variables, by the default algorithm.
Seconds are the least of several calls after compilation. Memory is the scratch space of the
compiled program. The error is the gradient's largest, against the closed form.
"""


def _loss(p: jax.Array, runs: int, max_evals: int) -> jax.Array:
    """Depends on both `x` and `fun`, so that the gradient needs the whole KKT system."""
    problem = Problem(
        lambda x, p: jnp.sum((x - p) ** 2), [-2] * 5, 2, lambda x, p: x @ x - 1, args=(p,)
    )
    found = solve(problem, key=jax.random.key(0), runs=runs, max_evals=max_evals)
    return found.fun + jnp.sum(found.x)


def _exact_loss(p: jax.Array) -> jax.Array:
    x = p / jnp.maximum(1, jnp.linalg.norm(p))
    return jnp.sum((x - p) ** 2) + jnp.sum(x)


def _row(count: int, runs: int, max_evals: int, with_gradient: bool) -> Row:
    def prepared(loss: Callable[[jax.Array], jax.Array]) -> Callable[[Any], Any]:
        function: Any = jax.value_and_grad(loss) if with_gradient else loss
        return jax.jit(jax.vmap(function) if count > 1 else function)

    p = np.random.default_rng(0).uniform(-1, 1, (count, 5) if count > 1 else 5)
    began = time.perf_counter()
    compiled: Any = prepared(lambda p: _loss(p, runs, max_evals))
    compiled = compiled.lower(p).compile()
    compile_seconds = time.perf_counter() - began
    seconds: list[float] = []
    while len(seconds) < 2 or sum(seconds) < 1:
        began = time.perf_counter()
        found = jax.block_until_ready(compiled(p))
        seconds.append(time.perf_counter() - began)
    memory = compiled.memory_analysis()
    return {
        "computed": "value and gradient" if with_gradient else "value",
        "problems": count,
        "runs": runs,
        "max_evals": max_evals,
        "seconds": min(seconds),
        "compile": compile_seconds,
        "kilobytes": memory and memory.temp_size_in_bytes / 1000,
        "error": float(np.max(np.abs(found[1] - prepared(_exact_loss)(p)[1])))
        if with_gradient
        else None,
    }


def measure() -> list[Row]:
    with precision.scope("float64"):
        value, both = (_row(1, 4, 5_000, with_gradient) for with_gradient in (False, True))
        both["times the value"] = both["seconds"] / value["seconds"]
        return [value, both, _row(1, 4, 500_000, True), _row(1_000, 1, 1_000, True)]
