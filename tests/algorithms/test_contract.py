"""What every registered algorithm promises, seen from outside through the points it asks for."""

import chex
import jax
import numpy as np
import pytest

import jaxswarm as jsw
from jaxswarm import algorithms
from jaxswarm.support import precision

NAMES = algorithms.names()
LOWER, UPPER = np.array([1.0, -100, 0, 2]), np.array([5.0, 100, 1, 2])
LISTED = [0.1, 0.25, 0.7]


def objective(x):
    return (x[0] - 2) ** 2 + (3 * x[1] - 2) ** 2 + (x[2] - 0.3) ** 2


def ineq(x):
    return [x[1] - 0.9, 1.5 - x[0]]


def mixed(function, traceable):
    return jsw.Problem(
        function,
        LOWER,
        UPPER,
        ineq,
        integrality=[False, True, False, False],
        choices={2: LISTED},
        traceable=traceable,
    )


@pytest.mark.parametrize("name", NAMES)
def test_the_result_is_the_best_of_the_points_evaluated(name):
    seen = []

    def watched(x):
        seen.append(x.copy())
        return objective(x) if x[0] < 4.5 else np.nan

    algorithm, start = algorithms.get(name), [3.0, -7, 0.7, 2]
    result = jsw.minimize(mixed(watched, False), algorithm, runs=1, max_evals=3_007, x0=start)

    points = np.array(seen)
    assert 3_007 - algorithm.batch < len(points) == result.evals[0] <= 3_007
    assert (points[0] == start).all()
    assert np.isfinite(points).all() and (points[:, 1] == np.round(points[:, 1])).all()
    assert np.isin(points[:, 2], LISTED).all()
    inside = ((points >= LOWER) & (points <= UPPER)).all(axis=1)
    assert inside.all() or name in ("gcpso", "global-worst")
    counted = points[inside & (points[:, 0] < 4.5) & (np.array(ineq(points.T)) <= 0).all(axis=0)]
    assert result.best.fun == pytest.approx(objective(counted.T).min(), rel=1e-15)
    assert result.best.fun == objective(result.best.x)
    assert result.best.x[1] == 0


@pytest.mark.parametrize("mode", ["float64", "float32"])
@pytest.mark.parametrize("name", NAMES)
def test_a_step_keeps_its_shapes_and_lowers_for_cuda_without_host_calls(name, mode):
    algorithm, problem = algorithms.get(name), mixed(objective, True)
    with precision.scope(mode):
        keys = jax.random.split(jax.random.key(0), 3)
        states = jax.eval_shape(jax.vmap(lambda key: algorithm.init(key, problem, 1000)), keys)
        traced = jax.jit(jax.vmap(lambda state: algorithm.step(state, problem))).trace(states)
        lowered = traced.lower(lowering_platforms=("cuda",))
    after, info = lowered.out_info
    chex.assert_trees_all_equal_shapes_and_dtypes(after, states)
    assert info.fun.shape == (3, algorithm.batch) and states.best.x.dtype == mode
    text = lowered.as_text()
    assert not any(word in text for word in ("callback", "lapack", "cpu", "infeed", "outfeed"))
    assert mode == "float64" or "f64" not in text


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("particles", [1, 2, 3])
def test_a_tiny_swarm_works_or_is_refused_with_the_least_size(name, particles):
    try:
        algorithm = algorithms.get(name, particles=particles)
    except ValueError as refusal:
        least = int(str(refusal).split("at least ")[1].split()[0].strip(";,"))
        assert least > particles and algorithms.get(name, particles=least).batch == least
        return
    problem = jsw.Problem(lambda x: x[0] ** 2, -1, 1, traceable=False)

    def one_step(key):
        state = algorithm.init(key, problem, 100)
        return algorithm.ask(algorithm.tell(state, problem, np.ones(particles))[0], problem)

    assert jax.eval_shape(one_step, jax.random.key(0)).shape == (particles, 1)


@pytest.mark.parametrize("name", NAMES)
def test_a_budget_below_one_swarm_is_refused(name):
    least = algorithms.get(name).batch
    with pytest.raises(ValueError, match=f"at least {least}"):
        jsw.minimize(mixed(objective, True), name, max_evals=least - 1)


@pytest.mark.parametrize("name", ["pso-gbest", "global-worst"])
def test_refinement_finishes_for_swarms_that_crawl_along_an_equality(name):
    line = jsw.Problem(lambda x: x @ x, [-2, -2], [2, 2], eq=lambda x: x[0] + x[1] - 2)
    result = jsw.minimize(line, name, runs=8, max_evals=5_000, refine=True)
    np.testing.assert_allclose(result.x, 1, atol=2e-4)
