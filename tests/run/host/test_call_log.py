"""The call log and a front's CSV, as a spreadsheet or pandas reads them."""

import io

import numpy as np
import pandas as pd
import pytest

import jaxswarm as jsw
from jaxswarm.results.fronts import Front
from jaxswarm.run.checkpoint import description

pytestmark = pytest.mark.xdist_group("call_log")


class Plain:
    pass


CHOICES = ["=1+1", "-20C grade", "sensor at 0x48", "sensor at 0x49", Plain(), Plain(), -1]
PLAIN = f"<{Plain.__module__}.Plain object>"
CELLS = ["'=1+1", "'-20C grade", *CHOICES[2:4], f"{PLAIN} #4", f"{PLAIN} #5", "-1"]


def choosing(choices, **options):
    return jsw.Problem(
        lambda x: 1.0, {"a": 0}, {"a": 1}, choices={"c": choices}, traceable=False, **options
    )


def run(function, log, **options):
    problem = jsw.Problem(function, [0, 0], [1, 1], traceable=False)
    ring = jsw.algorithms.get("pso-ring", particles=6)
    return jsw.minimize(problem, ring, 1, 18, log=log, **options)


def model(x):
    return {"fun": x[0], "ineq": [-x[1]], "eq": [0.0]}


def test_choices_stay_text_and_are_told_apart(tmp_path):
    x0, log = [[0.5, place] for place in range(7)], tmp_path / "calls.csv"
    ring = jsw.algorithms.get("pso-ring", particles=7)
    jsw.minimize(choosing(CHOICES), ring, 1, 7, x0=np.array(x0), log=log)
    assert pd.read_csv(log)["x['c']"].tolist() == CELLS
    front = Front.of(choosing(CHOICES, objectives=2), np.array(x0), np.zeros((7, 2)))
    assert pd.read_csv(io.StringIO(front.to_csv()))["x['c']"].tolist() == CELLS


def test_stored_work_knows_choices_by_their_whole_names_unless_it_is_older():
    now, other = (
        description.describe_problem(choosing([name, Plain()]), None) for name in CHOICES[2:4]
    )
    older = {key: value for key, value in now.items() if key != "choices"}
    assert older["objects"] == [["sensor", PLAIN]] and description.differences(older, now) == []
    assert description.differences(now, other) == [
        "choices: was sensor at 0x48, is now sensor at 0x49"
    ]


def test_a_log_that_began_with_a_failure_gains_the_constraints(tmp_path):
    def broken(x):
        raise ValueError('no "mesh", sorry')

    log = tmp_path / "calls.csv"
    with pytest.raises(ValueError, match="mesh"):
        run(broken, log)
    run(model, log)
    run(lambda x: model(x) | {"ineq": [-x[1], -2.0]}, log)
    table = pd.read_csv(log)
    assert len(table) == 37 and table["error"][0] == 'ValueError: no "mesh", sorry'
    assert (table["ineq[0]"] == -table["x[1]"])[1:].all() and (table["eq[0]"][1:] == 0).all()
    assert (table["ineq[1]"][19:] == -2).all()


@pytest.mark.parametrize("torn", ["0,0.1,,0.", '0,0.1,"Error: a, '])
def test_the_row_after_a_torn_one_starts_on_a_new_line(tmp_path, torn):
    log = tmp_path / "calls.csv"
    log.write_text("run,seconds,error,x[0],x[1],fun,ineq[0],eq[0]\n" + torn)
    run(model, log)
    table = pd.read_csv(log)
    assert len(table) == 19 and (table["fun"] == table["x[0]"])[1:].all()


def test_a_full_disk_gives_a_warning_the_result_and_whole_rows(tmp_path):
    resource = pytest.importorskip("resource")
    log, calls = tmp_path / "calls.csv", []
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def filling(x):  # for the third to the fifth call, there is room for part of a row
        calls.append(x[0])
        room = log.stat().st_size + 20 if 3 <= len(calls) <= 5 else limits[0]
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        return model(x)

    expected = run(model, None)  # the limit is on all files, so nothing may be left to compile
    try:
        with pytest.warns(RuntimeWarning, match="will lack some calls") as caught:
            result = run(filling, log)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result.best.fun == expected.best.fun and len(caught) == 1
    assert pd.read_csv(log)["fun"].tolist() == pytest.approx(calls[:2] + calls[5:])
