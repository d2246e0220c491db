import jax
import numpy as np
import scipy.stats

import jaxswarm as jsw
from jaxswarm.core.generation import context_of
from jaxswarm.parts import Swarm
from jaxswarm.parts.jumps import CoordinateMutation, GaussianJump
from jaxswarm.parts.view import View

PROBLEM = jsw.Problem(lambda x: x @ x, [-1] * 4, [9] * 4)
ONES = np.ones((4, 4000))


def moved(move):
    """Particles at 7 with speed 1, whose personal bests are at 1 and guides at 4."""
    swarm = Swarm(particles=1)
    context = context_of(swarm.init(jax.random.key(0), PROBLEM, 10), PROBLEM)
    view = View(7 * ONES, ONES, ONES, 4 * ONES, None, None)
    x, v, _ = jax.jit(lambda: move.apply(view.position, view.velocity, (), view, context))()
    return np.asarray(x), np.asarray(v)


def test_a_jump_places_whole_particles_at_rest_between_their_bests():
    x, v = moved(GaussianJump(0.25))
    jumped = x != 7
    assert (jumped == jumped[0]).all()
    assert np.array_equal(v == 0, jumped)
    assert scipy.stats.binomtest(int(jumped[0].sum()), 4000, 0.25).pvalue > 1e-3
    assert scipy.stats.kstest(x[jumped], scipy.stats.norm(2.5, 3).cdf).pvalue > 1e-3


def test_a_mutation_redraws_one_coordinate_within_the_box():
    x, _ = moved(CoordinateMutation())
    redrawn = x != 7
    assert redrawn.sum(axis=0).max() == 1
    assert scipy.stats.binomtest(int(redrawn.sum()), 4000, 0.4).pvalue > 1e-3
    assert scipy.stats.chisquare(redrawn.sum(axis=1)).pvalue > 1e-3
    assert scipy.stats.kstest(x[redrawn], scipy.stats.uniform(-1, 10).cdf).pvalue > 1e-3
