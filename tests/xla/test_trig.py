import jax
import numpy as np
import pytest

from jaxswarm import problems
from jaxswarm.xla import trig


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_within_three_ulp_even_beside_the_zeros(name):
    generator = np.random.default_rng(0)
    x = np.concatenate(
        [generator.uniform(-width, width, 50_000) for width in (1e-8, 2, 40, trig.EXACT_RANGE)]
        + [np.arange(-2000, 2000) * (np.pi / 2)]
    )
    expected = getattr(np, name)(x)
    error = np.abs(jax.jit(getattr(trig, name))(x) - expected) / np.spacing(np.abs(expected))
    assert error.max() <= 3


def test_special_values_and_derivatives():
    assert trig.cos(0.0) == 1 and trig.sin(0.0) == 0
    assert np.isnan(trig.sin(np.array([np.nan, np.inf]))).all()
    assert abs(trig.cos(1e300)) <= 1
    assert jax.grad(jax.grad(trig.cos))(0.3) == pytest.approx(-np.cos(0.3), rel=1e-15)


def test_no_cosine_exceeds_one_so_griewank_is_never_negative():
    near = np.random.default_rng(0).normal(size=(2, 10_000)) * 1e-8
    assert np.abs(trig.cos(near + np.array([[0], [np.pi]]))).max() == 1
    assert jax.vmap(problems.get("griewank", dim=2).evaluate)(jax.numpy.array(near.T))[0].min() >= 0
