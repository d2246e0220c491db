import numpy as np
import pygmo
import pytest
from pymoo.problems import get_problem
from scipy import optimize, sparse

import jaxswarm as jsw
from jaxswarm import adapters, problems


@pytest.mark.parametrize("traceable", [False, True])
def test_scipy_constraints_become_rows(traceable):
    constraints = [
        optimize.LinearConstraint(sparse.csr_matrix([[1, 2], [3, 4]]), [-np.inf, 5], [1, 5]),
        optimize.NonlinearConstraint(lambda x: x**2, 2, 7),
        {"type": "ineq", "fun": lambda x, a: x[0] - a, "args": (10,)},
        {"type": "eq", "fun": lambda x: x[1]},
    ]
    problem = adapters.from_scipy(
        lambda x, a: a * x[0], [(0, 3), (0, 4)], constraints, args=(5,), traceable=traceable
    )
    fun, ineq, eq = problem.evaluate([1, 2])
    assert (fun, ineq.tolist(), eq.tolist()) == (5, [4, -6, -3, 1, -2, 9], [6, 2])
    assert problem.upper.tolist() == [3, 4]


def test_a_scipy_problem_gets_scipys_answer():
    bounds, disc = optimize.Bounds([-2, -2], 2), optimize.NonlinearConstraint(lambda x: x @ x, 0, 1)
    expected = optimize.minimize(optimize.rosen, [0, 0], bounds=bounds, constraints=disc, tol=1e-12)
    result = jsw.minimize(adapters.from_scipy(optimize.rosen, bounds, disc), "psom-ring", 1, 12_000)
    np.testing.assert_allclose(result.best.x, expected.x, atol=1e-3)


def test_pygmo_and_pymoo_agree_with_our_own_problems():
    pairs = [("g05", adapters.from_pygmo(pygmo.problem(pygmo.cec2006(5))))]
    pairs += [("g06", adapters.from_pymoo(get_problem("g6")))]
    for name, adapted in pairs:
        ours = problems.get(name)
        x = np.random.default_rng(0).uniform(ours.lower, ours.upper)
        for mine, theirs in zip(ours.evaluate(x), adapted.evaluate(x), strict=True):
            np.testing.assert_allclose(theirs, mine, rtol=1e-10)


def test_one_fitness_call_serves_the_objective_and_the_constraints():
    wrapped = pygmo.problem(pygmo.minlp_rastrigin(1, 1))
    result = jsw.minimize(adapters.from_pygmo(wrapped), "psom-ring", runs=1, max_evals=100)
    assert result.best.x[1] == round(result.best.x[1])
    constrained = pygmo.problem(pygmo.cec2006(5))
    adapters.from_pygmo(constrained).evaluate([1, 1, 0, 0])
    assert (wrapped.get_fevals(), constrained.get_fevals()) == (100, 1)


def test_several_objectives_are_refused():
    with pytest.raises(ValueError, match="one objective"):
        adapters.from_pymoo(get_problem("zdt1"))
    with pytest.raises(ValueError, match="one objective"):
        adapters.from_pygmo(pygmo.problem(pygmo.zdt(1)))
