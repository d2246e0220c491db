"""A user's elementary functions, as a CPU's swarm evaluates them, against NumPy's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxswarm as jsw
from jaxswarm import problems
from jaxswarm.core.evaluation import evaluate_swarm
from jaxswarm.problem.traces.captured import capture
from jaxswarm.support import precision
from jaxswarm.xla import forms

RANDOM = np.random.default_rng(0)
SPECIAL = [0.0, -0.0, 1, -1, np.inf, -np.inf, np.nan, 1e30, -1e22, 1e-30]


def of_a_swarm(function, variables=1, platform="cpu"):
    """As an equality, which is passed on as it came."""
    problem = capture(
        jsw.Problem(lambda x: 0.0, [-1] * variables, 1, eq=lambda x: function(*x), eq_tol=0)
    )

    def values(points):
        with forms.for_platform(platform):
            return evaluate_swarm(problem, points).eq[0]

    return values


def ulps(function, oracle, *rows):
    """The largest error. The oracle is NumPy's in its longest type."""
    points = np.stack(rows).astype(precision.real())
    with np.errstate(all="ignore"):
        true = oracle(*points.astype(np.longdouble)).astype(points.dtype)
    found = np.asarray(jax.jit(of_a_swarm(function, len(rows)))(points))
    exact = ~np.isfinite(true) | (true == 0)
    np.testing.assert_array_equal(found[exact], true[exact])
    np.testing.assert_array_equal(*(np.signbit(each[true == 0]) for each in (found, true)))
    return np.max(np.abs(found[~exact] - true[~exact]) / np.spacing(np.abs(true[~exact])))


@pytest.mark.parametrize("mode", ["float64", "float32"])
@pytest.mark.parametrize(("name", "most"), [("sin", 3), ("cos", 3), ("tan", 5)])
def test_angles_beside_the_zeros_and_of_any_size(name, most, mode):
    x = [RANDOM.uniform(-width, width, 30_000) for width in (1e-8, 2, 40, 5e3, 1e6)]
    x += [np.arange(-3000, 3000) * (np.pi / 2), 10 ** RANDOM.uniform(0, 38, 9_000), SPECIAL]
    with precision.scope(mode):
        assert ulps(getattr(jnp, name), getattr(np, name), np.concatenate(x)) <= most


def test_logarithms_powers_and_the_inverse_tangent():
    x = np.concatenate([10 ** RANDOM.uniform(-300, 300, 20_000), 10 ** RANDOM.normal(size=60_000)])
    assert ulps(jnp.arctan, np.arctan, np.concatenate([x, -x, SPECIAL])) <= 3
    assert ulps(jnp.log, np.log, np.concatenate([x, SPECIAL])) <= 1
    x = np.concatenate([x[np.abs(np.log10(x)) < 70], SPECIAL])
    assert ulps(jnp.power, np.power, x, RANDOM.uniform(-4.2, 4.2, len(x))) <= 5
    assert ulps(jnp.power, np.power, *np.reshape(np.meshgrid(SPECIAL, SPECIAL), (2, -1))) <= 1
    for exponent in (-4.0, 2.5, 1.3):
        assert ulps(*[lambda x, y=exponent: x**y] * 2, x) <= 5
    assert ulps(jnp.power, np.power, np.full(99, 10), np.arange(99) % 4) == 0


def rollout(angle):
    return jax.lax.fori_loop(0, 2, lambda _, now: jnp.where(jnp.sin(now) > 0, now, -angle), angle)


def long(angle):
    """So long that its sine is tested alone."""
    return sum([jnp.where(jnp.sin(angle) > 0, 1.0, -1.0)] * 300)


@pytest.mark.parametrize("function", [rollout, long, jax.jit(lambda x: 1.0 * (jnp.cos(x) > 0))])
def test_a_huge_angle_in_one_run_is_seen_behind_a_comparison(function):
    points = RANDOM.uniform(-9, 9, (3, 1, 40))
    points[1] *= 1e12
    found = jax.jit(jax.vmap(of_a_swarm(function)))(points)
    np.testing.assert_array_equal(found, jax.jit(jax.vmap(jax.vmap(function)))(points[:, 0]))


def test_a_points_value_does_not_depend_on_an_unusual_neighbour():
    values, x = jax.jit(of_a_swarm(jnp.sin)), RANDOM.uniform(-9, 9, (1, 999))
    np.testing.assert_array_equal(values(x)[1:], values(np.c_[1e20, x[:, 1:]])[1:])


def test_derivatives_of_every_order_are_those_of_jax():
    def function(x):
        return jnp.sin(x[0] * x[1]) * jnp.cos(x[1]) + x[0] ** x[1] * jnp.log(x[0]) + x[1] ** 4.0

    captured = capture(jsw.Problem(function, [0, 0], 3))
    with forms.for_platform("cpu"):
        found, expected = (
            jax.jit(jax.jacrev(jax.hessian(each)))(np.array([0.7, 2.1]))
            for each in (lambda x: captured.evaluate(x)[0], function)
        )
    np.testing.assert_allclose(found, expected, rtol=1e-14)


@pytest.mark.parametrize("function", [jnp.sin, rollout])
def test_only_a_cpu_gets_the_polynomials(function):
    def lowered(platform):
        return jax.jit(of_a_swarm(function, platform=platform)).lower(np.ones((1, 50))).as_text()

    assert "floor" in lowered("cpu") and "floor" not in lowered("gpu")


def test_no_cosine_exceeds_one_so_griewank_is_never_negative():
    near = RANDOM.normal(size=(2, 10_000)) * 1e-8
    assert np.abs(jax.jit(of_a_swarm(jnp.cos))(near[:1])).max() == 1
    with forms.for_platform("cpu"):
        assert (
            jax.jit(evaluate_swarm)(capture(problems.get("griewank", dim=2)), near).fun.min() >= 0
        )
