"""Nothing is paid for twice: evaluations that are given, and budgets that grow."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxswarm as jsw
from jaxswarm import problems
from jaxswarm.run.known import read_known

pytestmark = pytest.mark.xdist_group("simulators")
SAMPLES = Path(__file__).with_name("checkpoint") / "samples"
POINTS = np.random.default_rng(0).uniform(-2, 2, (60, 3)) * 0.6
VALUES = {"fun": np.sum((POINTS - 1) ** 2, axis=1), "ineq": np.sum(POINTS**2, axis=1) - 0.75}


def simulator():
    calls = []

    def model(x):
        calls.append(x.tobytes())
        return {"fun": np.sum((x - 1) ** 2), "ineq": [x @ x - 0.75]}

    return jsw.Problem(model, [-2] * 3, 2, traceable=False), calls


@pytest.mark.parametrize("budget", [40, 400])
def test_sixty_known_points_are_used_and_only_the_best_is_called_again(budget):
    problem, calls = simulator()
    result = jsw.minimize(problem, runs=1, max_evals=budget, known=(POINTS, VALUES), history=[1])
    best = np.argmin(np.where(VALUES["ineq"] <= 0, VALUES["fun"], np.inf))
    assert set(calls) & {x.tobytes() for x in POINTS} == {POINTS[best].tobytes()}
    assert result.history.fun[0, 0] == VALUES["fun"][best] and len(calls) == result.evals[0]
    assert result.best.fun == pytest.approx(0.75, abs=1e-4)


def test_asktell_and_a_traced_problem_take_them_too():
    run = jsw.AskTell([-2] * 3, 2, max_evals=40, known=(POINTS, VALUES))
    while not run.done:
        x = run.ask()
        run.tell(np.sum((x - 1) ** 2, axis=1), np.sum(x**2, axis=1) - 0.75)
    assert run.result().best.fun == pytest.approx(0.75, abs=1e-4)
    g06 = problems.get("g06")
    fun, ineq, _ = g06.evaluate(x := g06.best_known_x + [1e-3, 2e-3])
    known = [x], [{"fun": fun, "ineq": ineq}]
    assert jsw.minimize(g06, "psoepcm-ring", 4, 50, known=known).best.violation <= max(*ineq, 0)


def test_the_values_of_another_function_are_refused_by_their_row():
    problem, calls = simulator()
    with pytest.raises(ValueError, match=r"row \d+ \(counted from 0\), the best, has .* for fun"):
        jsw.minimize(
            problem, runs=1, max_evals=40, known=(POINTS, VALUES | {"fun": VALUES["fun"] * 2})
        )
    assert len(calls) == 2
    with pytest.raises(ValueError, match="known has 0 inequalities .* the problem has 1"):
        jsw.minimize(problem, runs=1, max_evals=40, known=(POINTS, VALUES["fun"]))


def named():
    def model(x):
        return {
            "fun": round(x["rate"] + x["n"] + len(str(x["kind"])), 3),
            "ineq": [0.5 - x["rate"]],
        }

    lists, whole = {"kind": ["=fast", True, "slow, wet"]}, {"rate": False, "n": True, "kind": False}
    box = {"rate": 0, "n": 1}, {"rate": 1 / 0.3, "n": 9}
    return jsw.Problem(model, *box, choices=lists, integrality=whole, traceable=False)


def test_a_log_is_read_back_exactly(tmp_path):
    log = tmp_path / "calls.csv"
    first = jsw.minimize(named(), runs=1, max_evals=14, log=log, known=log)
    known = read_known(log, named())
    assert len(known.points) == 14 and known.values[0, 0] == first.best.fun
    np.testing.assert_array_equal(known.points[0], named().flatten(first.best.x))
    assert jsw.minimize(named(), runs=1, max_evals=6, log=log, known=log).fun <= first.fun
    assert len(np.unique(read_known(log, named()).points, axis=0)) == 19


def test_a_front_builds_on_a_log_with_the_least_budget(tmp_path):
    wells = jsw.Problem(
        lambda x: [x[0] ** 2, (x[0] - 2) ** 2], -5, 5, objectives=2, traceable=False
    )
    first = jsw.pareto(wells, "smpso", 1, 200, points=9, log=tmp_path / "log")
    assert len(jsw.pareto(wells, "smpso", 1, 100, points=9, known=tmp_path / "log").front) == len(
        first.front
    )


SAVED = (
    "My trials;;;;\r\n\r\nKind;rate;n;fun;ineq[0];remark\r\n"
    "TRUE;3,333333334;2;9,333;-2,83E+00;at the bound\r\n=fast;0,75;1;6,75;-0,25;\r\n"
    "slow, wet;1;9;;;crashed\r\n"
)


def test_a_log_is_read_as_a_spreadsheet_saves_it(tmp_path):
    (path := tmp_path / "trials.csv").write_bytes(SAVED.encode("utf-16"))
    known = read_known(path, named())
    np.testing.assert_array_equal(known.points, [[0, 1, 0.75], [1, 2, 1 / 0.3], [2, 9, 1]])
    np.testing.assert_array_equal(known.values, [[6.75, -0.25], [9.333, -2.83], [np.nan] * 2])


@pytest.mark.parametrize(
    ("was", "now", "message"),
    [
        (";0,75;", ";7,5;", r"row 5 of .*x\['rate'\] is 7.5, not within \[0, 3.33"),
        (";0,75;1;", ";0,75;1,5;", r"row 5 of .*x\['n'\] is 1.5, not an allowed value"),
        (";0,75;", ";;", r"row 5 of .*x\['rate'\] is missing"),
        ("slow, wet", "dry", r"row 6 of .*'dry', which is not among its choices"),
        ("9,333", "nine", r"row 4 of .*fun is 'nine', which is not a number"),
        (";n;", ";m;", r"no column x\['n'\]"),
        ("remark", "x[3]", r"a column x\[3\], and the problem has no such variable"),
    ],
)
def test_a_row_that_does_not_fit_is_refused_by_its_number(tmp_path, was, now, message):
    (path := tmp_path / "trials.csv").write_text(SAVED.replace(was, now), newline="")
    with pytest.raises(ValueError, match=message):
        jsw.minimize(named(), known=path)


@pytest.mark.parametrize("budgets", [(1_500, 3_000), (30, 60, 400)])
def test_a_finished_checkpoint_goes_on_and_repeats_no_call(tmp_path, budgets):
    (problem, calls), path, last = simulator(), tmp_path / "run", np.inf
    for budget in budgets:
        result = jsw.minimize(problem, runs=1, max_evals=budget, checkpoint=path, history=True)
        assert budget - 40 < result.evals[0] <= budget and result.fun[0] <= last
        last = result.history.fun[0, -1]
    checks = len(budgets) - 1
    assert len(set(calls)) == len(calls) - checks == result.evals[0]
    assert last == pytest.approx(0.75, abs=1e-8)


def test_a_swarm_that_goes_on_is_the_one_that_never_stopped(tmp_path):
    def run(budget, **options):
        return jsw.minimize(problems.get("g06"), "psoepcm-ring", 4, budget, history=5, **options)

    run(2_500, checkpoint=tmp_path / "run")
    extended, whole = run(5_000, checkpoint=tmp_path / "run"), run(5_000)
    np.testing.assert_array_equal(extended.x, whole.x)
    np.testing.assert_array_equal(extended.history.fun[:, -1], whole.fun)


@pytest.mark.parametrize("traceable", [True, False])
def test_a_finished_checkpoint_of_a_release_goes_on_from_its_answers(tmp_path, traceable):
    """Such a file has no states."""
    problem = problems.get("g06") if traceable else simulator()[0]
    options = {"runs": 4, "checkpoint": (path := tmp_path / "run.npz")}
    name = "psoepcm-ring" if traceable else None
    first = jsw.minimize(problem, name, max_evals=500, **options)
    with np.load(path) as stored:
        kept = {n: a for n, a in stored.items() if not n.startswith("tile")}
    np.savez(path, **kept)
    second = jsw.minimize(problem, name, max_evals=1_000, **options)
    assert (second.evals > 950).all() and (second.evals <= 1_000).all()
    assert ((second.violation < first.violation) | (second.fun <= first.fun)).all()


def stored_job(path, budget, **options):
    def model(x, seed):
        noise = np.random.default_rng(seed).normal(scale=0.01)
        return {"fun": np.sum((x - 1) ** 2) + noise, "extra": {"sum": x.sum(), "seed": str(seed)}}

    problem = jsw.Problem(model, [-2, -2], 2, traceable=False, stochastic=True)
    return jsw.minimize(problem, runs=2, max_evals=budget, checkpoint=path, **options)


def test_the_stored_sample_of_format_5_resumes_with_its_journal(tmp_path):
    for name in ("checkpoint-5-stochastic.npz", "checkpoint-5-stochastic.npz.calls"):
        shutil.copy(SAMPLES / name, tmp_path)
    path, log = tmp_path / "checkpoint-5-stochastic.npz", tmp_path / "calls.csv"
    result = stored_job(path, 40, log=log)
    assert (result.evals == 40).all() and len(log.read_text().splitlines()) - 1 <= 80 - 24
    np.testing.assert_allclose(result.extra["sum"], result.x.sum(axis=1))
    np.testing.assert_allclose(result.x, 1, atol=0.3)
