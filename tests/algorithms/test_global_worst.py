import cmath

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxswarm as jsw
from jaxswarm import algorithms, problems
from jaxswarm.core.random import Stream

LOWER, UPPER = np.array([-1.0, 0, 0]), np.array([2.0, 1, 3])
PARTICLES, STEPS = 6, 30


def objective(x, _):
    return (x[0] - 1) ** 2 + x[1] * x[2]


def ineq(x, shift):
    return [x[0] + x[1] - 1.5 + shift, 0.5 - x[2]]


def eq(x, _):
    return x[0] - x[1] ** 2


class Transcription:
    """The paper's equations, one particle at a time, with the bounds in the fitness vector."""

    def __init__(self, x, shift, settings):
        self.shift, self.settings, self.found, self.restarted = shift, settings, False, False
        self.feasible = 0
        self.take_off(x)

    def take_off(self, x):
        self.x, self.v, self.epsilon = x.copy(), np.zeros_like(x), self.settings["tolerance"]
        self.pbest, self.gbest, self.worst = [None] * PARTICLES, None, {}

    def fitness(self, x, epsilon=None):  # Eq. 3
        g = [*ineq(x, self.shift), abs(eq(x, 0)) - (epsilon or self.epsilon)]
        return np.array([objective(x, 0), *np.maximum([*g, *(LOWER - x), *(x - UPPER)], 0)])

    def dominates(self, new, old):  # Eq. 4
        if new is None or old is None:
            return new is not None and not self.fitness(new)[4:].any()
        a, b = self.fitness(new), self.fitness(old)
        if not self.settings["strict"] and (a[1:] < b[1:]).any():
            return (a[1:] <= b[1:]).all()
        return (a <= b).all()

    def learn(self):
        for i, x in enumerate(self.x.copy()):
            self.found |= not self.fitness(x)[1:].any()
            self.feasible += not self.fitness(x, 0.05)[1:].any()
            if self.dominates(x, self.pbest[i]):
                self.pbest[i] = x
            for k, amount in enumerate(self.fitness(x)[1:]):
                if amount > self.worst.get(k, (0, None))[0]:
                    self.worst[k] = (amount, x)
        if better := [x for x in self.x.copy() if self.dominates(x, self.gbest)]:
            self.gbest = min(better, key=lambda x: (self.fitness(x)[1:].sum(), objective(x, 0)))

    def guide(self, i):
        if self.settings["topology"] == "gbest":
            return self.gbest
        best = self.pbest[i]
        for other in (self.pbest[i - 1], self.pbest[(i + 1) % PARTICLES]):
            best = other if self.dominates(other, best) else best
        return best

    def step(self, random, step):
        s = self.settings
        self.learn()
        centroid = np.mean([x for _, x in self.worst.values()], axis=0)
        r1, r2 = np.array(random.uniform_pair("velocity", (3, PARTICLES)))
        for i, d in np.ndindex(PARTICLES, 3):
            phi1, phi2, x = s["cognitive"] * r1[d, i], s["social"] * r2[d, i], self.x[i, d]
            phi = phi1 + phi2
            chi = 2 * s["kappa"] / abs(2 - phi - cmath.sqrt(phi * (phi - 4)))  # Eq. 6
            pull = phi1 * (self.pbest[i][d] - x) + phi2 * (self.guide(i)[d] - x)
            self.v[i, d] = chi * (self.v[i, d] + pull - 0.0001 * (centroid[d] - x))  # Eq. 5
        self.x += self.v  # Eq. 1
        if s["perturbation"] != "none":
            i = int(random.integers("perturbed", PARTICLES))
            anywhere = LOWER + np.array(random.uniform("perturbation", (3,))) * (UPPER - LOWER)
            self.x[i], self.v[i] = anywhere if s["perturbation"] == "random" else centroid, 0
            self.pbest[i] = None if s["forget"] else self.pbest[i]
        if self.found:
            self.epsilon = max(self.epsilon * s["decay"] ** (8500 / STEPS), 0.05)
        elif step >= STEPS / 2 and not self.restarted:
            self.restarted = True
            self.take_off(np.linspace(LOWER, UPPER, PARTICLES))


@pytest.mark.parametrize(
    "changes",
    [
        {"forget": True},
        {"topology": "ring", "perturbation": "global-worst", "forget": False, "social": 3.5},
        {"perturbation": "none", "strict": True},
    ],
)
def test_steps_agree_with_a_transcription_of_the_paper(changes):
    changes = {"particles": PARTICLES, "tolerance": 0.3, "decay": 0.9996, **changes}
    algorithm = algorithms.get("global-worst", **changes)
    step = jax.jit(algorithm.step)
    for shift in (0.0, 9.0):  # with the second, nothing is feasible and the swarm restarts
        problem = jsw.Problem(objective, LOWER, UPPER, ineq, eq, eq_tol=0.05, args=(shift,))
        state = algorithm.init(jax.random.key(1), problem, PARTICLES * STEPS)
        settings = algorithms.settings("global-worst") | changes
        paper = Transcription(np.array(state.search.position.T), shift, settings)
        for count in range(1, STEPS + 1):
            state, _ = step(state, problem)
            paper.step(Stream(state.key, state.steps), count)
            np.testing.assert_allclose(state.search.position.T, paper.x, atol=1e-9)
        stats = algorithm.stats(state)
        assert stats["restarted"] == paper.restarted == bool(shift)
        assert stats["feasible_share"] == pytest.approx(paper.feasible / (PARTICLES * STEPS))


def test_the_restart_finds_a_feasible_point_on_the_diagonal_and_is_credited():
    # A flat violation gives no lead, so only the first point of the even spread is feasible.
    problem = jsw.Problem(lambda x: -x[0], [0, 0], [1, 1], lambda x: 1.0 * jnp.any(x != 0))
    result = jsw.minimize(problem, "global-worst", runs=2, max_evals=800)
    assert result.feasible.all()
    np.testing.assert_array_equal(result.stats["best_after_restart"], 1)


@pytest.mark.parametrize(
    ("setting", "message"),
    [({"perturbation": "worst"}, "global-worst"), ({"kappa": 1.5}, "at most 1")],
)
def test_bad_settings_are_named(setting, message):
    with pytest.raises(ValueError, match=message):
        algorithms.get("global-worst", **setting)


def test_all_topologies_and_perturbations_share_a_program_and_keep_their_paths():
    variants = [
        algorithms.get("global-worst", topology=topology, perturbation=perturbation, particles=8)
        for topology, perturbation in (("gbest", "none"), ("ring", "global-worst"))
    ]
    problem, options = problems.get("g06"), {"runs": 2, "max_evals": 240}
    for variant, swept in zip(variants, jsw.sweep(problem, variants, **options), strict=True):
        np.testing.assert_allclose(swept.x, jsw.minimize(problem, variant, **options).x, 1e-9)
