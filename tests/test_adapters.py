import numpy as np
import pygmo
import pytest
from pymoo.core.problem import ElementwiseProblem
from pymoo.problems import get_problem
from scipy import optimize, sparse

import jaxswarm as jsw
from jaxswarm import adapters, problems
from jaxswarm.run.evaluating import values_at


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


def test_several_objectives_are_passed_through():
    bnh, zdt = get_problem("bnh"), pygmo.problem(pygmo.zdt(1, 2))
    x = np.array([0.5, 0.25])
    np.testing.assert_array_equal(adapters.from_pymoo(bnh).evaluate(x)[:2], bnh.evaluate(x))
    np.testing.assert_array_equal(adapters.from_pygmo(zdt).evaluate(x)[0], zdt.fitness(x))


@pytest.mark.parametrize("vtype", [int, np.int64, np.int32, bool, np.bool_])
def test_pymoo_gets_the_type_that_it_declared(vtype):
    seen = set()

    class Lookup(ElementwiseProblem):
        def _evaluate(self, x, out, *_, **__):
            seen.add(x.dtype)
            out["F"] = np.array([4.0, 1.0])[x].sum()

    problem = adapters.from_pymoo(Lookup(n_var=2, xl=0, xu=1, vtype=vtype))
    problem.evaluate([1, 0])
    assert problem.integrality.all() and seen == {np.dtype(vtype)}


def test_scalar_bounds_take_their_size_from_elsewhere_or_are_refused():
    scalar, plane = optimize.Bounds(-2, 2), optimize.LinearConstraint([[1, 1, 1]], 0, 1)
    assert adapters.from_scipy(optimize.rosen, scalar, x0=np.zeros(4)).dim == 4
    assert adapters.from_scipy(optimize.rosen, scalar, plane).dim == 3
    assert adapters.from_scipy(lambda x: x[0] ** 2, scalar).dim == 1
    assert adapters.from_scipy(np.sum, optimize.Bounds([-2], [2])).dim == 1
    for objective in (optimize.rosen, lambda x: x[1]):
        with pytest.raises(ValueError, match="how many variables"):
            adapters.from_scipy(objective, scalar)


def test_scipys_other_spellings():
    box = [(0, 9)]
    whole = adapters.from_scipy(lambda x, a: x[0] + a[1], box, None, args=[5, 7])
    spread = adapters.from_scipy(lambda x, a, b: x[0] + b, box, None, args=[5, 7])
    assert whole.evaluate([1])[0] == spread.evaluate([1])[0] == 8
    level = optimize.LinearConstraint([[1]], 1, 1, keep_feasible=True)
    assert not adapters.from_scipy(np.sum, box, level).keep_feasible
    assert adapters.from_scipy(np.sum, [(0, None)]).upper == np.inf
    assert adapters.from_scipy(np.sum, None, x0=[1, 2]).lower.tolist() == [-np.inf] * 2


def test_vectorised_scipy_functions_get_points_in_columns():
    constraints = [
        optimize.NonlinearConstraint(lambda x: np.array([x[0] * x[1], x[2]]), [-1, 2], [1, 2]),
        optimize.NonlinearConstraint(lambda x: x[0], 0, np.inf),
        optimize.LinearConstraint([[1, 2, 3]], ub=4),
    ]
    points = np.random.default_rng(0).uniform(size=(3, 3))
    together, apart = (
        values_at(
            adapters.from_scipy(optimize.rosen, [(0, 1)] * 3, constraints, vectorized=v), points
        )
        for v in (True, False)
    )
    np.testing.assert_allclose(np.column_stack(together), np.column_stack(apart))
