"""A swarm's values against `jax.vmap`'s, over programs that are put together at random."""

import equinox
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxswarm as jsw
from jaxswarm.core.evaluation import evaluate_swarm
from jaxswarm.problem.traces.captured import capture
from jaxswarm.xla import forms

pytestmark = pytest.mark.usefixtures("quick_compilation")
SIZE = 3


def with_jvp(f, c):
    g = jax.custom_jvp(f)
    g.defjvp(lambda x, t: (f(*x), c * t[0]))
    return g


def with_vjp(f, c):
    g = jax.custom_vjp(f)
    g.defvjp(lambda x: (f(x), None), lambda _, t: (c * t,))
    return g


def counted(f, c):
    """A loop that lasts longer for some points than for others."""
    return lambda x: jax.lax.while_loop(
        lambda now: now[0] < 1 + c * jnp.tanh(x[0]), lambda now: (now[0] + 1, f(now[1])), (0.0, x)
    )[1]


def flipped(x):
    return np.float32(np.asarray(x)[..., ::-1] > 0)


def called_back(f, c):
    signs = jax.ShapeDtypeStruct((SIZE,), np.float32)
    return lambda x: f(x) + c * jax.pure_callback(flipped, signs, x, vmap_method="expand_dims")


LEAVES = [
    lambda c: lambda x: jnp.sin(c * x) + x[::-1],
    lambda c: lambda x: jnp.log(1 + x**2) - c * jnp.max(x),
    lambda c: lambda x: jnp.cos(np.full((SIZE, SIZE), c) @ x) * jnp.sort(x),
    lambda c: lambda x: x.at[jnp.argmin(x)].set(jnp.abs(x[0]) ** c),
]
WRAPPERS = [
    with_jvp,
    with_vjp,
    counted,
    called_back,
    lambda f, c: jax.jit(f),
    lambda f, c: jax.checkpoint(f),
    lambda f, c: lambda x: jax.lax.scan(lambda y, a: (f(y + a * c), None), x, x)[0],
    lambda f, c: lambda x: jax.lax.cond(x[1] > c - 1, f, jnp.negative, x),
    lambda f, c: lambda x: jax.lax.cond(jnp.asarray(c) > 1, f, jnp.cos, x),
    lambda f, c: lambda x: f(equinox.error_if(x, x[0] > 1e9 * c, "never")),
    lambda f, c: lambda x: jax.vmap(f)(jnp.stack([x, c * x])).mean(axis=0),
]


def program(random, depth):
    c = float(random.uniform(0.5, 1.5))
    if not depth:
        return LEAVES[random.integers(len(LEAVES))](c)
    first, second = program(random, depth - 1), program(random, random.integers(depth))
    return WRAPPERS[random.integers(len(WRAPPERS))](lambda x: second(first(x)), c)


@pytest.mark.parametrize("seed", range(16))
def test_a_swarm_gets_what_vmap_gives(seed):
    random = np.random.default_rng(seed)
    function, points = program(random, 1 + seed % 3), random.uniform(-2, 2, (SIZE, SIZE))
    problem = capture(jsw.Problem(lambda x: 0.0, [-2] * SIZE, 2, ineq=function))
    with forms.for_platform("cpu"):
        found = jax.jit(lambda *given: evaluate_swarm(*given).ineq)(problem, points)
    np.testing.assert_allclose(found, jax.jit(jax.vmap(function, 1, 1))(points), 1e-9, 1e-11)
