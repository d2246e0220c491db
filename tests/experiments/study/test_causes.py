"""A paper whose authors left a constant out of their problem, and two guesses at it."""

import csv

import numpy as np
import pytest

from jaxswarm import problems
from jaxswarm.experiments import Study, report
from jaxswarm.experiments.papers import causes

MODELS = """
import jaxswarm as jsw

def bowl(floor):
    return jsw.Problem(lambda x: x @ x + floor, [-1, -1], [1, 1], best_known=0)

def lowered(problem):
    return bowl(problem.evaluate([0.0, 0.0])[0] - 1)

def forgetful(problem):
    pass
"""
STUDY = """
published = "theirs.csv"
runs = 10
max_evals = 3000
problems = [
    { name = "models.py:bowl", label = "two", floor = 2.0 },
    { name = "models.py:bowl", label = "three", floor = 3.0 },
]
algorithms = ["pso-gbest"]
"""
CAUSES = """
[[causes]]
name = "constant"
title = "The constant was left out"
formed_on = { problems = ["two"] }
change_problem = "models.py:lowered"

[[causes]]
name = "inertia"
title = "The inertia was lower"
settings = { inertia = 0.6 }
"""


@pytest.fixture
def load(tmp_path, no_figures):
    (tmp_path / "models.py").write_text(MODELS)
    (tmp_path / "theirs.csv").write_text(
        "problem,algorithm,mean,std\ntwo,pso-gbest,1.000,0\nthree,pso-gbest,2.000,0\n"
    )

    def loaded(text=CAUSES):
        (tmp_path / "study.toml").write_text(STUDY + text)
        return Study.load(tmp_path / "study.toml")

    return loaded


def test_the_true_cause_holds_and_the_verdicts_stay(load, tmp_path):
    results = load().run(tmp_path / "out")
    assert [(row["verdict"], row["causes"]) for row in results.summary] == [
        ("worse", "constant")
    ] * 2
    expected = [
        ("constant", "two", "holds", "explained"),
        ("constant", "three", "holds", "explained"),
        ("inertia", "two", "ruled out", "not explained"),
        ("inertia", "three", "ruled out", "not explained"),
    ]
    with (tmp_path / "out" / "causes.csv").open(encoding="utf-8", newline="") as file:
        stored = list(csv.DictReader(file))
    for rows in (results.causes, stored, report(tmp_path / "out").causes):
        assert [(r["cause"], r["problem"], r["conclusion"], r["effect"]) for r in rows] == expected
    assert [row["held_out"] for row in results.causes] == [False, True, True, True]
    assert "Cause constant (holds)" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_a_folder_without_the_causes_gains_them_and_keeps_its_cells(load, tmp_path):
    out = tmp_path / "out"
    assert load("").run(out).causes == []
    stored = {path: path.read_bytes() for path in (out / "cells").iterdir()}
    assert len(load().run(out).causes) == 4
    assert all(path.read_bytes() == content for path, content in stored.items())


def test_causes_are_left_out_on_request_and_where_there_is_no_verdict(load):
    for narrowing in ({"causes": False}, {"runs": 3}, {"max_evals": 100}):
        assert len(load().narrow(**narrowing)._plan.cells) == 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("settings = { inertia = 0.6 }", "", "inertia.*changes nothing"),
        ("inertia = 0.6", "inertai = 0.6", "inertai"),
        ("models.py:lowered", "models.py:forgetful", "must return a jaxswarm Problem"),
        ('["two"]', '["tow"]', "tow"),
        ('name = "inertia"', 'name = "constant"', "constant"),
    ],
)
def test_a_faulty_cause_is_named_before_anything_runs(load, old, new, message):
    with pytest.raises((ValueError, TypeError), match=message):
        load(CAUSES.replace(old, new))


def test_the_changed_problems_are_what_their_notes_say():
    x = np.linspace(0.05, 0.3, 10)
    fun, ineq, eq = causes.one_sided(problems.get("g03")).evaluate(x)
    assert (fun, *ineq, eq.size) == pytest.approx((-1e5 * x.prod(), x @ x - 1 - 1e-4, 0))
    whole = problems.get("g13").evaluate(x[:5])
    _, ineq, eq = causes.first_one_sided(problems.get("g13")).evaluate(x[:5])
    assert (*ineq, *eq) == pytest.approx((x[:5] @ x[:5] - 10 - 1e-4, *whole[2][1:]))
    other = causes.other_quadric(problems.get("quadric", dim=10))
    inner = [sum(x[i] for _ in range(i + 1)) for i in range(10)]
    assert other.evaluate(x)[0] == pytest.approx(np.sum(np.square(inner)))
