import jax
import numpy as np
import pytest
import scipy.optimize

from jaxswarm import problems

TEXTBOOK = {
    "sphere": lambda x: x @ x,
    "quadric": lambda x: sum(x[: i + 1].sum() ** 2 for i in range(len(x))),
    "ackley": lambda x: (
        -20 * np.exp(-0.2 * np.sqrt(np.mean(x**2)))
        - np.exp(np.mean(np.cos(2 * np.pi * x)))
        + 20
        + np.e
    ),
    "rastrigin": lambda x: np.sum(x**2 - 10 * np.cos(2 * np.pi * x) + 10),
    "rosenbrock": scipy.optimize.rosen,
    "griewank": lambda x: x @ x / 4000 - np.prod(np.cos(x / np.sqrt(1 + np.arange(len(x))))) + 1,
}


@pytest.mark.parametrize(("name", "dim"), [*((name, 7) for name in TEXTBOOK), ("quadric", 100)])
def test_agrees_with_the_textbook_formula(name, dim):
    problem = problems.get(name, dim=dim)
    points = np.random.default_rng(0).uniform(problem.lower, problem.upper, (20, dim))
    values = jax.jit(jax.vmap(problem.evaluate))(np.vstack([points, problem.best_known_x]))[0]
    np.testing.assert_allclose(values[:-1], [TEXTBOOK[name](x) for x in points], rtol=1e-12)
    assert values[-1] == pytest.approx(problem.best_known, abs=1e-15)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("sphere", 2e-200), ("quadric", 5e-200), ("rastrigin", 2e-200 * (1 + 20 * np.pi**2))],
)
def test_tiny_values_keep_their_digits(name, expected):
    value = jax.jit(problems.get(name, dim=2).evaluate)(np.full(2, 1e-100))[0]
    np.testing.assert_allclose(value, expected, rtol=1e-12)


def test_scipy_finds_the_welded_beams_known_optimum():
    problem = problems.get("welded_beam")
    evaluate = jax.jit(problem.evaluate)
    scale = np.array([13600, 30000, 1, 1, 1, 1, 6000])
    found = scipy.optimize.minimize(
        lambda x: float(evaluate(x)[0]),
        [0.3, 4.0, 8.0, 0.4],
        method="SLSQP",
        bounds=list(zip(problem.lower, problem.upper, strict=True)),
        constraints={"type": "ineq", "fun": lambda x: -np.asarray(evaluate(x)[1]) / scale},
        tol=1e-12,
    )
    assert found.fun == pytest.approx(1.724852, abs=1e-6)
    fun, ineq, _ = evaluate(problem.best_known_x)
    assert fun == pytest.approx(problem.best_known, abs=1e-9)
    assert np.all(ineq <= 0)
