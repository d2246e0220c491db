import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxswarm.core.random import Stream, key_words, run_keys, splitmix64, threefry2x32
from jaxswarm.support import precision


def test_splitmix64_known_answers():
    expected = [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
        4593380528125082431,
        16408922859458223821,
    ]
    assert splitmix64(jnp.uint64(1234567), jnp.arange(1, 6, dtype="uint64")).tolist() == expected


@pytest.mark.parametrize(
    ("rounds", "counter", "key", "expected"),
    [  # from Random123's kat_vectors
        (13, (0, 0), (0, 0), (0x9D1C5EC6, 0x8BD50731)),
        (13, (0xFFFFFFFF,) * 2, (0xFFFFFFFF,) * 2, (0xFD36D048, 0x2D17272C)),
        (13, (0x243F6A88, 0x85A308D3), (0x13198A2E, 0x03707344), (0xBA3E4725, 0xF27D669E)),
        (20, (0x243F6A88, 0x85A308D3), (0x13198A2E, 0x03707344), (0xC4923A9C, 0x483DF7A0)),
    ],
)
def test_threefry_known_answers(rounds, counter, key, expected):
    words = (np.array(pair, np.uint32)[:, None] for pair in (key, counter))
    assert tuple(np.ravel(threefry2x32(*words, rounds))) == expected


def test_run_keys_are_jaxs_fold_in():
    seed = 2**40 + 7
    expected = [key_words(jax.random.fold_in(jax.random.key(seed), run)) for run in (0, 5)]
    np.testing.assert_array_equal(run_keys(seed, np.array([0, 5])), expected)


@pytest.mark.parametrize("mode", ["float64", "float32"])
def test_draws_are_uniform_and_independent_along_every_axis(mode):
    def draw(key, step):
        stream = Stream(key, step)
        arrays = [*stream.uniform_pair("a", (6, 50)), stream.uniform("b", (6, 50))]
        return jnp.stack(arrays), stream.normal("c", (50,))

    keys = np.stack([np.zeros(20), np.arange(20)], axis=1).astype(np.uint32)  # as alike as can be
    with precision.scope(mode):
        both = jax.jit(jax.vmap(jax.vmap(draw, (None, 0)), (0, None)))(keys, np.arange(40))
    unit, normal = (np.array(drawn, float) for drawn in both)
    assert unit.min() >= 0 and unit.max() < 1
    assert stats.kstest(unit.ravel(), "uniform").pvalue > 1e-3
    assert stats.kstest(normal.ravel(), "norm").pvalue > 1e-3
    for axis in range(unit.ndim):  # runs, steps, labels, variables, particles
        along = np.moveaxis(unit, axis, 0)
        pairs = along[:-1:2].ravel(), along[1::2].ravel()
        cells = np.histogram2d(*pairs, bins=16, range=[[0, 1]] * 2)[0]
        assert stats.chisquare(cells.ravel()).pvalue > 1e-3, axis


def test_an_integer_is_not_a_key():
    with pytest.raises(TypeError, match="jax.random.key"):
        key_words(0)


STREAM = Stream(np.array([1, 2], np.uint32), np.int64(3))


def test_cauchy_draws_have_their_distribution():
    assert stats.kstest(STREAM.cauchy("c", (20_000,)), "cauchy").pvalue > 0.01


def test_integers_are_uniform_over_those_that_are_not_avoided():
    drawn = STREAM.integers("i", 6, (20_000,), avoid=[4, 1, 4, 9])
    values, counts = np.unique(drawn, return_counts=True)
    assert values.tolist() == [0, 2, 3, 5] and stats.chisquare(counts).pvalue > 0.01


def test_distinct_integers_take_every_arrangement_alike():
    own = np.arange(12_000) % 5
    drawn = np.asarray(jax.jit(lambda n: STREAM.distinct("d", n, (3, len(own)), [own]))(5))
    arrangements, counts = np.unique(np.vstack([own, drawn]).T, axis=0, return_counts=True)
    assert len(arrangements) == 5 * 4 * 3 * 2 and stats.chisquare(counts).pvalue > 0.01
    assert all(len(set(row)) == 4 for row in arrangements)


def test_a_draw_that_may_leave_no_number_is_refused():
    with pytest.raises(ValueError, match="count above 2"):
        STREAM.distinct("d", 2, (2, 2), [np.arange(2)])
