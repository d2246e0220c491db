import json
from pathlib import Path

import numpy as np
import pytest

from jaxswarm.problems.truss import load, truss_of

SAMPLE = Path(__file__).parent / "samples" / "bridge_v1.json"
TEXT = SAMPLE.read_text(encoding="utf-8")


@pytest.fixture
def changed(tmp_path):
    """Write the sample with some keys replaced, or removed where the value is `...`."""

    def write(**changes):
        document = {k: v for k, v in (json.loads(TEXT) | changes).items() if v is not ...}
        path = tmp_path / "my truss.json"
        path.write_text(json.dumps(document))
        return path

    return write


def test_the_stored_version_1_file_loads():
    problem = load(SAMPLE)
    assert (problem.name, problem.best_known) == ("Brücke", 33)
    fun, ineq, _ = problem.evaluate(problem.best_known_x)
    assert fun == pytest.approx(33)
    np.testing.assert_allclose(ineq, [0, 0, 0, 0.19 / 0.42 - 1], atol=1e-12)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_windows_files_and_other_letter_case_give_the_same_truss(encoding, tmp_path):
    text = TEXT.replace("nodes", "Nodes").replace('"y"', '"Y"').replace("\n", "\r\n")
    (tmp_path / "a.json").write_bytes(text.encode(encoding))
    problem = load(tmp_path / "a.json")
    assert problem.name == "Brücke"
    for part in ("nodes", "members", "held", "load_cases"):
        assert np.array_equal(
            getattr(truss_of(problem), part), getattr(truss_of(load(SAMPLE)), part)
        )


def test_optional_keys_may_be_left_out(changed):
    gone = dict.fromkeys(("version", "name", "groups", "reference"), ...)
    problem = load(changed(**gone, displacement_limit=None, stress_limit=20, notes=["any", {}]))
    assert (problem.name, problem.dim, problem.best_known) == ("my truss", 3, None)


def test_discrete_areas_apply_unless_the_file_marks_them_as_a_variant(changed):
    assert load(changed(discrete_areas=[1, 2, 5])).choices == {0: (1, 2, 5), 1: (1, 2, 5)}
    both = changed(discrete_areas=[3, 6], reference_discrete={"weight": 42, "areas": [3, 6]})
    assert (load(both).choices, load(both).best_known) == ({}, 33)
    assert (len(load(both, discrete=True).choices), load(both, discrete=True).best_known) == (2, 42)


def test_a_discrete_reference_is_not_claimed_for_the_relaxed_problem(changed):
    assert load(changed(discrete_areas=[2, 5]), discrete=False).best_known is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"densty": 1}, "'densty'; did you mean 'density'"),
        ({"members": ...}, "lacks the key 'members'"),
        ({"Density": 2}, "'density' twice"),
        ({"version": 2, "beams": []}, "version 2"),
        ({"density": "0,5"}, "density must hold only numbers"),
        ({"density": True}, "density must hold only numbers"),
        ({"nodes": [[0, 0], [8, True], [4, 3]]}, "nodes must hold only numbers"),
        ({"members": [[0, 1], [0, 2], [1, 2]]}, "node 0, but the nodes are numbered 1 to 3"),
        ({"rollers": None}, "mechanism: nodes 2, 3"),
        ({"load_cases": [{"top": [0, 1]}]}, "'top', which is not a node number"),
        ({"load_cases": [[0, 1]]}, "load_cases takes objects"),
        ({"stress_limit": {"tension": 1, "compresion": 1}}, "did you mean 'compression'"),
        ({"stress_limit": {"tension": 1, "compression": -1}}, "compression must be positive"),
        ({"stress_limit": ..., "displacement_limit": ...}, "give a stress_limit"),
        ({"displacement_limit": {"value": 1, "nodes": [1]}}, "free to move"),
        ({"area_bounds": ...}, "area_bounds must be the least and the greatest"),
        ({"area_bounds": [5, 1]}, "least area first"),
        ({"design_variables": {"area": "exit()", "bounds": [1, 2]}}, "unknown formula"),
        ({"reference": {"weight": 1, "areas": [1]}}, "reference must give 2 values"),
    ],
)
def test_a_fault_names_the_file_and_the_cause(changed, changes, message):
    with pytest.raises((ValueError, TypeError), match=f"my truss.json: .*{message}"):
        load(changed(**changes))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not valid JSON at line 1"),
        (TEXT.replace('"density": 0.5', '"density": 0,5'), "not valid JSON at line 12"),
        (TEXT.replace('"density"', '"nodes"'), "'nodes' is given twice"),
        (TEXT.replace("0.5", "NaN"), "density must be finite"),
        ("[1, 2]", "must have the keys"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=["empty", "decimal comma", "repeated key", "nan", "list", "deep"],
)
def test_text_that_is_no_truss_is_refused(text, message, tmp_path):
    (tmp_path / "bad.json").write_text(text, encoding="utf-8")
    with pytest.raises((ValueError, TypeError), match=f"bad.json.*{message}"):
        load(tmp_path / "bad.json")


def test_the_punctuation_of_a_word_processor_is_read_and_grouped_digits_are_named(tmp_path):
    path = tmp_path / "a.json"
    typed = TEXT.replace('"density": ', "“density”:\xa0").replace("-", "\N{MINUS SIGN}")
    path.write_text(typed, encoding="utf-8")
    problem = load(path)
    assert problem.evaluate(problem.best_known_x)[0] == pytest.approx(33)
    np.testing.assert_array_equal(truss_of(problem).load_cases, truss_of(load(SAMPLE)).load_cases)
    path.write_text(TEXT.replace('"density": 0.5', '"density": 7,850'), encoding="utf-8")
    with pytest.raises(ValueError, match="7,850.*no commas"):
        load(path)
