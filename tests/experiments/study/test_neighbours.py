"""A user's Python file imports the files beside it, also inside its functions."""

import json
import sys

import pytest

from jaxswarm.experiments import Study

MODEL = """
import jaxswarm as jsw

def cost(x):
    from lazy_neighbour import LEVEL
    return LEVEL + 0 * x[0]

def made():
    import lazy_neighbour
    return jsw.Problem(lambda x: lazy_neighbour.LEVEL + 0 * x[0], [0], [1])

traced = jsw.Problem(cost, [0], [1])
simulated = jsw.Problem(cost, [0], [1], traceable=False)
pair = jsw.Problem(lambda x: [cost(x), cost(x) + 1], [0], [1], objectives=2, traceable=False)
"""
SMALL = ["--runs", 1, "--max-evals", 200]


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def write(folder="a", level=7):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "lazy_neighbour.py").write_text(f"LEVEL = {level}")
        (tmp_path / folder / "model.py").write_text(MODEL)
        return tmp_path / folder / "model.py"

    yield write
    sys.modules.pop("lazy_neighbour", None)


def study_of(folder, *problems):
    text = f'problems = {list(problems)}\nalgorithms = "pso-ring"\nruns = 1\nmax_evals = 200'
    (folder / "study.toml").write_text(text)
    return Study.load(folder / "study.toml")


@pytest.mark.parametrize("name", ["traced", "made"])
def test_solve_finds_a_neighbour_from_a_function(command, model, name):
    outcome = command("solve", f"{model()}:{name}", "--algorithm", "pso-ring", "--json", *SMALL)
    assert outcome.exit_code == 0 and json.loads(outcome.stdout)["fun"] == 7


def test_pareto_finds_a_neighbour_from_a_function(command, model):
    outcome = command("pareto", f"{model()}:pair", "--algorithm", "smpso", "--csv", "-", *SMALL)
    assert outcome.exit_code == 0 and outcome.stdout.splitlines()[1].startswith("7.0,8.0,")


def test_the_workers_of_a_study_find_a_neighbour(model, tmp_path):
    model()
    assert study_of(tmp_path, "a/model.py:simulated").run(workers=1).summary[0]["best"] == 7


def test_a_model_never_gets_the_neighbour_of_another(model, tmp_path):
    model("a"), model("copy"), model("b", level=8)
    study_of(tmp_path, "a/model.py:traced", "copy/model.py:simulated")
    with pytest.raises(ValueError, match=r"gives .*a.lazy_neighbour.py and not .*b.lazy_neighbour"):
        study_of(tmp_path, "a/model.py:traced", "b/model.py:simulated")


def test_a_neighbour_hides_no_library(model, tmp_path):
    path = model()
    path.write_text(f"{MODEL}\ndef later():\n    import tabnanny")
    path.with_name("tabnanny.py").write_text("")
    with pytest.warns(UserWarning, match="imports tabnanny, which gives"):
        study_of(tmp_path, "a/model.py:traced")
