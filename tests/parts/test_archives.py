"""The archives and the thinning of fronts, against plain NumPy and moocore."""

import jax
import moocore
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxswarm.parts import archive, crowding
from jaxswarm.support import spacing

SEEDS, QUICK = st.integers(0, 2**32), settings(max_examples=25, deadline=None, derandomize=True)
admit, truncate = jax.jit(archive.admit), jax.jit(crowding.truncate, static_argnums=1)


def near_a_plane(random, count):
    return random.dirichlet(np.ones(3), count) * random.uniform(1, 1.2, (count, 1)) * [1, 1e4, 1e-4]


@QUICK
@given(SEEDS)
def test_the_archive_stays_non_dominated_and_keeps_points_with_their_values(seed):
    random, kept = np.random.default_rng(seed), archive.empty(12, np.zeros(3), 3)
    for _ in range(6):
        x = near_a_plane(random, 20)[random.integers(20, size=20)]
        fun = np.where(random.random(20) < 0.2, np.inf, x.T)
        kept = admit(kept, archive.Archive(x, fun, np.zeros(20, bool)))
        held = np.asarray(kept.fun.T[kept.held])
        np.testing.assert_array_equal(held, kept.x[kept.held])
        assert moocore.is_nondominated(held).all()
    assert len(held) >= 10


def crowding_distances(fun):
    total = np.zeros(len(fun))
    for column, span in zip(fun.T, np.ptp(fun, axis=0), strict=True):
        order = np.argsort(column)
        total[order] += np.r_[np.inf, column[order[2:]] - column[order[:-2]], np.inf] / span
    return total


@QUICK
@given(SEEDS)
def test_crowding_drops_one_point_at_a_time_as_nsga2_measures_it(seed):
    random = np.random.default_rng(seed)
    fun, violation = near_a_plane(random, 30), random.random(30) * (random.random(30) < 0.2)
    rows = np.flatnonzero(violation == 0)
    rows = rows[moocore.is_nondominated(fun[rows])]
    while len(rows) > 10:
        rows = np.delete(rows, np.argmin(crowding_distances(fun[rows])))
    kept, _, distances = truncate(crowding.Members(fun.T, fun.T, violation), 10)
    np.testing.assert_array_equal(kept[: len(rows)], rows)
    np.testing.assert_allclose(distances[: len(rows)], crowding_distances(fun[rows]))


@QUICK
@given(SEEDS)
def test_crowding_drops_the_first_of_equally_crowded_points(seed):
    along = np.random.default_rng(seed).permutation(33)[:30]
    fun, rows = np.column_stack([along, 32 - along]) / np.ptp(along), np.arange(30)
    fun = np.round(fun * 64) / 64  # whose differences are exact
    while len(rows) > 10:
        rows = np.delete(rows, np.argmin(crowding_distances(fun[rows])))
    kept, _, _ = truncate(crowding.Members(fun.T, fun.T, np.zeros(30)), 10)
    np.testing.assert_array_equal(kept, rows)


def test_thinning_keeps_the_ends_and_evens_out_a_crowded_front():
    along = np.random.default_rng(0).random(3000) ** 3
    costs = np.column_stack([along, 1e6 * (1 - along)])
    chosen = np.sort(along[spacing.spread(np.vstack([costs, costs + 1]), 50)])
    assert (len(chosen), chosen[0], chosen[-1]) == (50, along.min(), along.max())
    assert np.diff(chosen).max() < 2 / 49
