import csv
import json
import subprocess
import sys

import pytest

from jaxswarm import algorithms, problems

SMALL = ["--runs", 2, "--max-evals", "2e3"]
PLAIN = ["--algorithm", "pso-ring", *SMALL]
OWN = """
import jaxswarm as jsw
print("loading")
peak = jsw.Problem(lambda v: -v["a"], {"a": -1}, {"a": 1}, lambda v: 2 - v["a"], maximize=True)
broken = jsw.Problem(lambda x: x.nothing, [0], [1])
"""
TRUSS = {
    "nodes": [[0, 0], [0, 1], [1, 0]],
    "members": [[1, 3], [2, 3]],
    "fixed_nodes": [1, 2],
    "load_cases": [{"3": [0, -1]}],
    "youngs_modulus": 1000,
    "density": 1,
    "stress_limit": 1,
    "area_bounds": [0.1, 5],
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "crash.py").write_text("\n1 / 0")
    (tmp_path / "bracket.json").write_text(json.dumps(TRUSS))


def test_list_shows_every_name(command):
    words = command("list").stdout.split()
    assert set(problems.names() + algorithms.names() + ["psoepc", "cec2006"]) <= set(words)
    assert "g07" not in command("list", "studies").stdout


def test_solve_prints_the_result_beside_the_best_known(command):
    printed = command("solve", "G8", *PLAIN, "--set", "inertia=.5").stdout
    assert "g08, by pso-ring" in printed and "2 feasible" in printed
    assert "fun = -0.0958" in printed and "best known: -0.0958" in printed


def test_json_is_all_that_is_printed_and_infeasible_is_no_error(command):
    outcome = command("solve", "own.py:peak", "--json", *PLAIN)
    found = json.loads(outcome.stdout)
    assert outcome.exit_code == 0 and found["status"] == "infeasible"
    assert found["x"] == {"a": pytest.approx(1, abs=1e-6)}
    assert found["violated"] == {"ineq[0]": pytest.approx(1, abs=1e-6)}
    assert found["runs"]["evals_to_target"] == [None, None]


def test_a_truss_file_is_solved_and_drawn(command, tmp_path):
    outcome = command("solve", "bracket.json", "--json", "--draw", "design.svg", *PLAIN)
    # Both members are fully stressed: 1 x 1 + sqrt(2) x sqrt(2).
    assert json.loads(outcome.stdout)["fun"] == pytest.approx(3, rel=0.02)
    assert b"<svg" in (tmp_path / "design.svg").read_bytes()


def test_a_narrowed_replication_has_no_verdicts_and_is_redrawn(command, tmp_path):
    narrowing = ["--problems", "g8", "--algorithms", "PSO-ring", *SMALL]
    outcome = command("replicate", "psoepc", "--out", "out", *narrowing)
    assert "No verdicts" in outcome.stdout and "agrees" not in outcome.stdout
    with open(tmp_path / "out/runs.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["problem"], row["algorithm"], row["run"], row["evals"]) for row in rows] == [
        ("g08", "pso-ring", run, "2000") for run in "01"
    ]
    for row in rows:
        value = problems.get("g08").evaluate(json.loads(row["x"]))[0]
        assert float(row["fun"]) == pytest.approx(value, rel=1e-12)
    page = (tmp_path / "out/report.html").read_bytes()
    (tmp_path / "out/report.html").unlink()
    assert command("report", "out").stdout == outcome.stdout
    assert (tmp_path / "out/report.html").read_bytes() == page


def test_sampling_finds_the_published_feasible_share_in_float32(command):
    narrowing = ["--problems", "g04", "--algorithms", "sampling", "--precision", "float32"]
    printed = command("replicate", "global-worst", *narrowing).stdout
    ours, theirs = next(line for line in printed.splitlines() if "g04" in line).split()[2:4]
    assert theirs == "27.0079%" and float(ours[:-1]) == pytest.approx(27, abs=0.2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve rastrign", "did you mean 'rastrigin'?"),
        ("solve g07 --algorithm pso-rng", "did you mean 'pso-ring'?"),
        ("solve g07 --algorithm pso-ring --set particle=3", "did you mean 'particles'?"),
        ("solve g07 --algorithm pso-ring --max-evals 10", "at least 50"),
        ("solve g07 --set particles", "KEY=VALUE"),
        ("solve g07 --runs 1,5", "not a whole number"),
        ("solve g07 --draw x.png", "for trusses"),
        ("solve missing.py:x", "missing.py: No such file"),
        ("solve own.py", "say which Problem to use, as in own.py:peak"),
        ("solve own.py:broken --algorithm pso-ring", "AttributeError in own.py, line 5"),
        ("solve crash.py:x", "ZeroDivisionError on line 2"),
        ("replicate psoepx", "did you mean 'psoepc'?"),
        ("replicate psoepc --problems g14", "unknown problem 'g14'"),
        ("replicate psoepc --problems ,", "at least one problem"),
        ("replicate psoepc --precision half", "unknown precision"),
        ("replicate psoepc --seed -1", "seed must be at least 0"),
        ("replicate psoepc --num-processes 2", "together"),
        ("replicate psoepc --coordinator 127.0.0.1 --num-processes 2 --process-id 0", "HOST:PORT"),
        ("study own.py", "own.py: "),
        ("report .", "not a result folder"),
        ("bench nonsense", "unknown benchmark"),
    ],
)
def test_an_error_is_a_message_and_an_exit_code(command, words, message):
    outcome = command(*words.split())
    assert outcome.exit_code in (1, 2) and isinstance(outcome.exception, SystemExit)
    assert message in outcome.stderr and "Traceback" not in outcome.stderr


def test_starting_the_command_loads_no_reporting_library():
    code = "import sys, jaxswarm.experiments.cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, check=True, text=True
    )
    assert not {"matplotlib", "jinja2", "scipy.stats", "pydantic"} & set(loaded.stdout.split())
