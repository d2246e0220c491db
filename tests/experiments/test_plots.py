import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image

import jaxswarm as jsw
from jaxswarm import problems
from jaxswarm.experiments import plots
from jaxswarm.experiments.reporting import curves

matplotlib.use("agg")


@pytest.fixture(scope="module")
def result():
    yield jsw.minimize(problems.get("g08"), "pso-ring", 5, 600, history=3, keep_positions=True)
    plt.close("all")


def test_convergence_draws_the_median_of_each_result(result):
    ax = plots.convergence({"$a": result, "_b": result})
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), result.history.evals)
    assert ax.lines[0].get_ydata()[-1] == np.median(result.fun)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"\$a", "_b"]
    ax = plots.convergence(result, best_known=-1.0)
    assert ax.get_yscale() == "log" and ax.lines[0].get_ydata()[-1] == np.median(result.fun) + 1


def test_infeasible_runs_rank_last_also_when_maximising():
    fun, violation = np.array([[9.0, 1], [9, 2], [1, 9]]), np.array([[1, 0], [1, 0], [0, 1]])
    band = curves.quartiles(np.array([1, 2]), fun, violation, -1.0, None)
    np.testing.assert_array_equal(band[1:], [[np.nan, 2], [np.nan, 1], [np.nan, 1]])


def test_the_animation_has_a_frame_for_each_point_of_the_history(result, tmp_path):
    animation = plots.animate(problems.get("g08"), result, run=1, resolution=20)
    animation.save(tmp_path / "swarm.gif", writer="pillow", dpi=30)
    with Image.open(tmp_path / "swarm.gif") as saved:
        assert saved.n_frames == 3
    (swarm,) = animation._func(1)
    np.testing.assert_array_equal(swarm.get_xydata(), result.history.positions[1, 1])


def test_what_is_missing_is_named(result):
    bare = jsw.minimize(problems.get("g08"), "pso-ring", 5, 600)
    with pytest.raises(ValueError, match="history=True"):
        plots.convergence(bare)
    with pytest.raises(ValueError, match="keep_positions=True"):
        plots.animate(problems.get("g08"), bare)
    with pytest.raises(ValueError, match="two free variables"):
        plots.animate(problems.get("g07"), result)
