import json
from pathlib import Path

import numpy as np
import pytest

from jaxswarm import problems
from jaxswarm.experiments.bench.truss import dense_analysis
from jaxswarm.problems.truss import areas_of, draw, truss_of

# Tables 3 to 5 of the CPSO-shake paper, with stresses in ksi.
PRINTED = json.loads((Path(__file__).parent / "samples" / "printed_designs.json").read_text())


@pytest.mark.parametrize(
    ("name", "weight", "constraints", "largest_ratio"),
    [
        ("truss10", 5060.854, 10 + 8, 1),
        ("truss25", 484.051, 25 + 18, 1),
        ("truss25_discrete", 484.854, 25 + 18, 0.999361396),
        ("truss25_two_loads", 545.163, 2 * (25 + 18), 1),
        ("truss72", 379.615, 2 * (72 + 8), 1),
        ("truss200", 25446.658, 3 * 200, 1),
        ("truss10_cagnina", 4656.289, 10 + 8, 1),
        ("truss25_cagnina", 467.306, 25 + 18, 1),
        ("truss200_cagnina", 21979.916, 200, 1),
    ],
)
def test_reference_designs_are_reproduced(name, weight, constraints, largest_ratio):
    problem = problems.get(name)
    fun, ineq, eq = problem.evaluate(problem.best_known_x)
    assert fun == pytest.approx(weight, abs=5e-4)
    assert fun == pytest.approx(problem.best_known, rel=1e-8)
    assert (ineq.size, eq.size) == (constraints, 0)
    assert largest_ratio - 1 - 1e-7 < ineq.max() <= 0


@pytest.mark.parametrize("name", PRINTED)
def test_the_papers_designs_give_its_printed_figures(name):
    problem, printed = problems.get(name), PRINTED[name]
    response = truss_of(problem).analyse(areas_of(problem, printed["x"]))
    assert response.weight == pytest.approx(printed["weight"], rel=2e-8)
    assert np.abs(response.displacements).sum() == pytest.approx(printed["displacement"], abs=1e-6)
    assert np.abs(response.stresses).sum() == pytest.approx(printed["stress"], rel=2e-8)
    assert problem.evaluate(printed["x"])[1].max() <= 0


def test_the_discrete_tower_allows_only_its_catalogue():
    choices = problems.get("truss25_discrete").choices
    assert sorted(choices) == list(range(8))
    assert choices[0][-6:] == (2.5, 2.6, 2.8, 3.0, 3.2, 3.4)


def test_both_sides_of_the_benchmark_compute_the_same():
    problem = problems.get("truss200")
    truss, areas = truss_of(problem), problem.best_known_x
    np.testing.assert_allclose(
        truss.analyse(areas).stresses, dense_analysis(truss)(areas), atol=1e-9
    )


def test_only_truss_problems_have_a_truss():
    assert truss_of(problems.get("g01")) is None
    assert len(truss_of(problems.get("truss10").replace(eq_tol=0)).members) == 10
    with pytest.raises(ValueError, match="not a truss problem"):
        areas_of(problems.get("g01"), np.ones(13))
    with pytest.raises(ValueError, match="one point of 10"):
        areas_of(problems.get("truss10"), np.ones((3, 10)))


@pytest.mark.parametrize(("name", "case"), [("truss10_cagnina", None), ("truss72", 1)])
def test_a_drawing_shows_areas_as_widths_and_stresses_as_colours(name, case, tmp_path):
    problem = problems.get(name)
    truss, areas = truss_of(problem), areas_of(problem, problem.best_known_x)
    figure = draw(problem, problem.best_known_x, case=case)
    members = figure.axes[0].collections[0]
    np.testing.assert_allclose(members.get_array(), truss.analyse(areas).stresses[case or 0])
    assert np.corrcoef(members.get_linewidths(), areas[truss.group_of])[0, 1] == pytest.approx(1)
    figure.savefig(tmp_path / "truss.svg")
