"""The benchmarks' contenders do the work that they claim to. Nothing here asserts a time."""

import json
import shutil

import jax
import numpy as np
import pytest

import jaxswarm as jsw
from jaxswarm import problems
from jaxswarm.experiments import bench
from jaxswarm.experiments.bench import gpu, harness


def test_pygmo_runs_every_seed_and_solves_an_easy_problem():
    answer = harness.on_every_core("pso_gen", 3, problem="g08", max_evals=10_000)
    np.testing.assert_allclose(answer["fun"], [problems.get("g08").best_known] * 3, atol=1e-6)


@pytest.mark.skipif(shutil.which("cc") is None, reason="needs a C compiler")
def test_the_c_loop_converges_at_the_engines_rate():
    c = harness.on_every_core("c_loop", 10, problem="sphere", max_evals=50_000, compiler="cc")
    ours = jsw.minimize(problems.get("sphere"), "pso-ring", runs=10, max_evals=50_000)
    assert np.log10(c["fun"]).mean() == pytest.approx(np.log10(ours.fun).mean(), abs=0.5)


def test_a_failing_contender_is_reported():
    with pytest.raises(harness.Unavailable, match="pso_gen failed"):
        harness.on_every_core("pso_gen", 1, problem="g99", max_evals=100)


def test_the_gpu_suite_marks_the_crossover(monkeypatch):
    costs = iter([1, 2, 1, 0.5, 1, 1.5, 1, 0.5, 1, 0.1])
    assert gpu._seconds(jax.devices()[0], 4, harness.Options(quick=True)) > 0
    monkeypatch.setattr(gpu, "_seconds", lambda *_: next(costs))
    rows = gpu.compare(None, harness.Options(), (1, 2, 3, 4, 5))
    assert [row["runs"] for row in rows if "verdict" in row] == [4]


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="tests the lack of a GPU")
def test_a_suite_that_cannot_run_says_so(tmp_path, capsys):
    assert bench.run(["GPU"], out=tmp_path / "bench.json") == {}
    assert "no GPU" in capsys.readouterr().out
    assert json.loads((tmp_path / "bench.json").read_text())["version"] == 1
