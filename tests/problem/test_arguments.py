"""What functions are given: numbers, pytrees, and one of very many choices."""

import dataclasses
import itertools
import json
import pickle

import jax
import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import jaxswarm as jsw
from jaxswarm.results.fronts import Front
from jaxswarm.support.identity import Identity

RING = jsw.algorithms.get("pso-ring", particles=6)
VARIABLES = {
    "lower": {"n": 1, "rate": 0},
    "upper": {"n": 40, "rate": 1},
    "integrality": {"n": True},
    "choices": {"batch": [16, 32], "share": [1.0, 2.0]},
}
POINT = {"batch": 32, "n": 30, "rate": 0.5, "share": 1.0}


def check(x):
    assert [type(v) for v in json.loads(json.dumps(x)).values()] == [int, int, float, float]
    return len(range(x["n"])) + x["rate"]


def test_named_scalars_are_numbers_at_every_entry_point():
    problem = jsw.Problem(check, **VARIABLES, ineq=lambda x: -check(x), traceable=False)
    assert problem.evaluate(POINT)[0] == problem.replace(name="copy").evaluate(POINT)[0] == 30.5
    result = jsw.minimize(problem, RING, 1, 12)
    assert check(result.best.x) == check(pickle.loads(pickle.dumps(result)).best.x) == result.fun[0]
    assert result.x["n"].dtype == float and type(result.x["n"] / 2) is np.ndarray
    front = Front.of(problem.replace(objectives=2), problem.flatten([POINT]), np.zeros((1, 2)))
    assert check(front.knee().x) == 30.5
    asked = jsw.AskTell(algorithm=RING, **VARIABLES).ask()
    assert check({name: column[0] for name, column in asked.items()}) >= 1
    assert [len(range(n)) for n in asked["n"]] == asked["n"].tolist()


def test_a_relaxed_integer_keeps_its_fraction():
    problem = jsw.Problem(lambda x: x["n"], **VARIABLES, relaxable=True, traceable=False)
    assert problem.evaluate(POINT | {"n": 2.5})[0] == 2.5


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Layer:
    weight: object
    activation: object


@pytest.mark.parametrize("traceable", [True, False])
@pytest.mark.parametrize(
    "tree",
    [
        Layer(np.ones(3), None),
        {"weight": np.ones(3), "rest": (None, None)},
        (np.ones(3), None),
        [(np.ones((1, 2)), np.ones(1), None)],
        [{"weight": np.ones(2), "bias": None}, {"weight": np.ones(())}],
    ],
    ids=["class", "dict", "tuple", "ragged", "dicts"],
)
def test_bounds_may_be_any_pytree_and_none_is_no_variable(tree, traceable):
    def cost(x):
        return sum(
            leaf.sum() for leaf in jax.tree.leaves(jax.tree.map(lambda a, b: a * b, x, tree))
        )

    lower = jax.tree.map(np.negative, tree)
    problem = jsw.Problem(cost, lower, tree, traceable=traceable).replace(name="copy")
    assert problem.dim == 3 and problem.evaluate(tree)[0] == 3
    assert problem.flatten([lower, tree]).tolist() == [[-1] * 3, [1] * 3]
    if not traceable or isinstance(tree, Layer):
        best = jsw.minimize(problem, RING, 1, 12, x0=lower).best
        assert jax.tree.structure(best.x) == jax.tree.structure(tree) and cost(best.x) == -3


def test_none_for_no_bound_is_still_refused():
    with pytest.raises(ValueError, match="-inf for no bound"):
        jsw.Problem(sum, [0, None], [1, None])
    with pytest.raises(ValueError, match="inf for no bound"):
        jsw.Problem(sum, {"a": 0, "b": None}, {"a": 1, "b": 1})


def test_a_constraint_that_writes_to_x_does_not_change_the_next_ones():
    def writes(x):
        x += 10
        return x[0]

    constraints = [NonlinearConstraint(f, 0, high) for high in (np.inf, 0) for f in (writes, sum)]
    problem = jsw.adapters.from_scipy(writes, [(0, 5)] * 2, constraints)
    assert np.hstack(problem.evaluate([1.0, 2.0])).tolist() == [11, -11, -3, 11, 3]


def test_a_call_does_not_go_through_the_choices(monkeypatch):
    names, reads = [f"part {number}" for number in range(100_000)], []
    problem = jsw.Problem(
        lambda x: int(x["part"][5:]),
        {},
        {},
        ineq=lambda x: x.clear() or -1.0,
        choices={"part": names},
        traceable=False,
    )
    flat = np.array([70_000.0])
    assert problem.evaluate(flat)[0] == 70_000
    monkeypatch.setattr(Identity, "value", property(reads.append), raising=False)
    assert problem.unflatten(flat) == {"part": "part 70000"} and not reads
    assert problem.evaluate(flat)[0] == 70_000 and not reads


def test_a_long_list_of_numbers_snaps_to_the_nearest():
    problem = jsw.Problem(sum, [0, 0], 1e6, choices={0: np.arange(1000) ** 2, 1: [1, 5]})
    assert problem.snap([110.0, 9.0]).tolist() == [100, 5]
    assert problem.snap([111.0, 3.0]).tolist() == [121, 1]


def test_too_many_choices_are_refused():
    for many in (range(1_000_001), range(10**9), range(10**30), itertools.count()):
        with pytest.raises(ValueError, match="more than 1,000,000 choices"):
            jsw.Problem(sum, [0], [1], choices={0: many})
