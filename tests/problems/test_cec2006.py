import jax
import numpy as np
import pytest

from jaxswarm import problems

pygmo = pytest.importorskip("pygmo")


@pytest.mark.parametrize("number", range(1, 25))
def test_agrees_with_pygmo(number):
    problem = problems.get(f"g{number:02d}")
    source = pygmo.cec2006(number)
    oracle = pygmo.problem(source)
    np.testing.assert_array_equal([problem.lower, problem.upper], oracle.get_bounds())
    np.testing.assert_allclose(problem.best_known_x, source.best_known(), rtol=1e-15)

    random = np.random.default_rng(number).uniform(problem.lower, problem.upper, (200, problem.dim))
    points = np.vstack([problem.best_known_x, random])
    fun, ineq, eq = jax.jit(jax.vmap(problem.evaluate))(points)
    assert (eq.shape[1], ineq.shape[1]) == (oracle.get_nec(), oracle.get_nic())

    expected = np.array([oracle.fitness(x) for x in points])
    typical = np.median(np.abs(expected), axis=0)
    error = np.abs(np.column_stack([fun, eq, ineq]) - expected)
    assert np.all(error <= 1e-11 * np.abs(expected) + 1e-13 * typical)
    assert fun[0] == pytest.approx(problem.best_known, rel=1e-12)
    if number != 20:  # which has no known feasible point
        assert np.all(ineq[0] <= 1e-9)
        assert np.all(np.abs(eq[0]) <= problem.eq_tol + 1e-8)
