"""GCPSO against a NumPy transcription of the paper's Eqs. 1-7."""

import jax
import numpy as np
import pytest

import jaxswarm as jsw
from jaxswarm import algorithms, problems
from jaxswarm.core.random import Stream


@pytest.mark.parametrize("adaptive", [False, True])
def test_steps_match_the_transcription(adaptive):
    problem, s_c, f_c, floor = problems.get("sphere", dim=4), 1, 2, 0.3
    algorithm = algorithms.get(
        "gcpso", particles=3, successes=s_c, failures=f_c, adaptive=adaptive, min_radius=floor
    )
    state, step = algorithm.init(jax.random.key(1), problem, 10_000), jax.jit(algorithm.step)
    x, v = np.array(state.search.position.T), np.array(state.search.velocity.T)
    y, rho, successes, failures, radii = x.copy(), 1.0, 0, 0, set()

    for count in range(1, 90):
        before = (y**2).sum(axis=1)
        better = (x**2).sum(axis=1) < before
        y[better] = x[better]  # Eq. 1
        tau = np.argmin((y**2).sum(axis=1))  # Eq. 2
        if count > 1:
            success = (y[tau] ** 2).sum() < before.min()
            successes, failures = (successes + 1, 0) if success else (0, failures + 1)
        rho = max(floor, rho * (2 if successes > s_c else 0.5 if failures > f_c else 1))  # Eq. 7
        if adaptive:
            s_c, f_c = s_c + (failures == f_c + 1), f_c + (successes == s_c + 1)
        radii.add(rho)
        random = Stream(state.key, np.int64(count))
        r1, r2 = (np.array(r).T for r in random.uniform_pair("velocity", (4, 3)))
        leader = -x[tau] + y[tau] + 0.72 * v[tau] + rho * (1 - 2 * random.uniform("leader", (4,)))
        v = np.clip(0.72 * v + 1.49 * r1 * (y - x) + 1.49 * r2 * (y[tau] - x), -100, 100)  # Eq. 3
        v[tau] = leader  # Eq. 5
        x = x + v  # Eq. 4

        state, _ = step(state, problem)
        np.testing.assert_allclose(state.search.position.T, x, atol=1e-9)
    assert floor in radii and len(radii) > 3


def test_two_particles_converge_where_plain_pso_stalls():
    pair = [algorithms.get("gcpso", particles=2, guaranteed=flag) for flag in (True, False)]
    gcpso, pso = jsw.sweep(problems.get("sphere"), pair, runs=4, max_evals=30_000)
    assert gcpso.fun.max() < 1e-10 and pso.fun.min() > 1_000
