"""The PSOEPC methods against a loop-by-loop NumPy transcription of the paper's equations."""

import math

import jax
import numpy as np
import pygmo
import pytest

import jaxswarm as jsw
from jaxswarm import algorithms, problems
from jaxswarm.core.random import Stream

N = 14


def values(x):
    fitness = np.array([pygmo.problem(pygmo.cec2006(4)).fitness(point) for point in x])
    return fitness[:, 0], np.maximum(fitness[:, 1:], 0).sum(axis=1)


def coefficient(f, phi, best_f, best_phi, previous):
    ties = sorted(
        -(f[i] - best_f[i]) / (phi[i] - best_phi[i])  # Eq. 28
        for i in range(N)
        if (f[i] - best_f[i]) * (phi[i] - best_phi[i]) < 0  # not Eq. 25
    )
    if not ties:
        return previous
    feasible = np.mean(best_phi == 0)  # Eq. 33
    place = (0.9 if feasible == 0 else 0.9 + 0.1 * (1 - feasible)) * len(ties)  # Eq. 32
    if place < 1:
        return place * ties[0]  # Eq. 29
    low, high = ties[math.floor(place) - 1], ties[math.ceil(place) - 1]
    return low + (place - math.floor(place)) * (high - low)  # Eqs. 29-31


def donors(i, units):
    others = [(i + k) % N for k in range(1, N)]
    return [others.pop(int(unit * len(others))) for unit in units]


def move(x, v, best_x, score, ring, mutation, lower, upper, random):
    r1, r2 = (np.array(r).T for r in random.uniform_pair("velocity", x.T.shape))
    chance, scale = map(np.array, random.uniform_pair("mutation", (N,)))
    units = np.array(
        [*random.uniform_pair("first donors", (N,)), random.uniform("third donor", (N,))]
    )
    new_x, new_v, limit = x.copy(), v.copy(), (upper - lower) / 2
    for i in range(N):
        if mutation and chance[i] < 0.25:
            a, b, c = donors(i, units[:, i])
            new_x[i] = best_x[a] + (0.4 + 0.5 * scale[i]) * (best_x[b] - best_x[c])  # Eq. 34
        else:
            near = [i, (i - 1) % N, (i + 1) % N] if ring else range(N)
            guide = best_x[min(near, key=score.__getitem__)]  # Eqs. 15 and 17
            pull = r1[i] * (best_x[i] - x[i]) + r2[i] * (guide - x[i])
            new_v[i] = np.clip(0.729 * v[i] + 1.49445 * pull, -limit, limit)  # Eq. 19
            new_x[i] = x[i] + new_v[i]  # Eq. 20
        for j in np.flatnonzero((new_x[i] < lower) | (new_x[i] > upper)):
            new_x[i, j] = ((lower if new_x[i, j] < lower[j] else upper)[j] + x[i, j]) / 2  # Eq. 35
            new_v[i, j] *= -0.5  # Eq. 36
    return new_x, new_v


@pytest.mark.parametrize("name", ["psoepcm-ring", "psoepc-gbest", "psom-ring"])
def test_steps_match_the_transcription(name):
    problem, algorithm = problems.get("g04"), algorithms.get(name, particles=N)
    state, step = algorithm.init(jax.random.key(3), problem, 10_000), jax.jit(algorithm.step)
    x, v = np.array(state.search.position.T), np.array(state.search.velocity.T)
    best_x, (best_f, best_phi), rho = x.copy(), values(x), None

    def scores(f, phi):
        return list(zip(phi, f, strict=True)) if rho is None else list(f + rho * phi)  # Eq. 2

    for count in range(1, 16):
        f, phi = values(x)
        if "epc" in name:
            rho = coefficient(f, phi, best_f, best_phi, rho)
        better = np.array(
            [a < b for a, b in zip(scores(f, phi), scores(best_f, best_phi), strict=True)]
        )
        best_x[better], best_f[better], best_phi[better] = x[better], f[better], phi[better]
        x, v = move(
            x,
            v,
            best_x,
            scores(best_f, best_phi),
            "ring" in name,
            "m-" in name,
            problem.lower,
            problem.upper,
            Stream(state.key, np.int64(count)),
        )

        state, _ = step(state, problem)
        np.testing.assert_allclose(state.search.position.T, x, rtol=1e-10)
        np.testing.assert_allclose(state.search.velocity.T, v, atol=1e-9)
        if rho is not None:
            assert state.search.handler == pytest.approx(rho, rel=1e-6)
    assert (rho is not None) == ("epc" in name)


def test_psoepcm_reaches_the_published_g07():
    result = jsw.minimize(problems.get("g07"), "psoepcm-ring", runs=6)
    assert np.median(result.fun) == pytest.approx(24.3062149, abs=5e-4)
