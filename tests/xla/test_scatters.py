"""On an accelerator's path, no result depends on the order in which a scatter's threads arrive."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxswarm as jsw
from jaxswarm import problems
from jaxswarm.problem.traces.fingerprint import equations
from jaxswarm.run.devices import compiling
from jaxswarm.xla import forms, scatters

INDEX = np.random.default_rng(0).integers(0, 7, 12)
SCATTERS = {
    "fixed places": lambda x: jnp.ones(7).at[INDEX].add(x),
    "out of bounds": lambda x: x[:4].at[(9 * x - 2).astype(int)].add(x),
    "columns": lambda x: jnp.ones((3, 2)).at[:, (3 * x[:4]).astype(int)].add(x.reshape(3, 4)),
    "pairs": lambda x: jnp.ones((3, 2)).at[INDEX % 3, (2 * x).astype(int)].add(x),
    "one place": lambda x: x.at[jnp.argmax(x)].add(1),
    "no place": lambda x: x.at[INDEX[:0]].add(x[:0]),
    "integers": lambda x: jnp.bincount((4 * x).astype(int), length=3),
    "infinities": lambda x: jnp.ones(7).at[INDEX].add(jnp.where(x > 0.9, np.inf, x)),
    "a gradient": jax.grad(lambda x: jnp.sin(x.reshape(3, 4)[:, INDEX % 4]).sum()),
}


@pytest.mark.parametrize("name", SCATTERS)
def test_the_sums_are_those_of_jax(name):
    function = jax.jit(jax.vmap(jax.vmap(SCATTERS[name], in_axes=1)))
    x = np.random.default_rng(1).random((2, 12, 3))
    found = scatters.lower(function.trace(x)).compile()(x)
    np.testing.assert_allclose(found, function(x), rtol=1e-13, atol=1e-14)


def test_each_place_is_left_with_one_update():
    layout = jax.lax.ScatterDimensionNumbers((), (0,), (0,))
    places, sums, _ = scatters._merged(INDEX[:, None], np.ones(len(INDEX)), layout)
    assert places[sums != 0, 0].tolist() == np.unique(INDEX).tolist()


def test_a_users_scatter_is_merged_within_the_engines_program(monkeypatch, quick_compilation):
    texts, finish = [], compiling.finish
    monkeypatch.setattr(
        compiling,
        "finish",
        lambda lowered, o: texts.append(lowered.as_text()) or finish(lowered, o),
    )
    monkeypatch.setenv(forms.AS_ACCELERATOR, "1")
    problem = jsw.Problem(lambda x: (SCATTERS["fixed places"](x) ** 2).sum(), [0] * 12, 1)
    result = jsw.minimize(problem, "pso-ring", 2, 100)
    np.testing.assert_allclose(result.fun, [problem.objective(x) for x in result.x])
    combiners = re.findall(r'"stablehlo.scatter".*?= stablehlo\.(\w+)', "".join(texts), re.S)
    assert set(combiners) == {"subtract"}


@pytest.mark.parametrize("name", ["truss25", "rc33"])
def test_a_structure_needs_no_such_help(name):
    """So that it repeats within a user's own program too."""
    problem = problems.get(name)
    with forms.for_platform("gpu"):
        traced = jax.make_jaxpr(jax.jacfwd(problem.evaluate))(problem.upper)
    assert "scatter-add" not in {each.primitive.name for each in equations(traced)}
