"""The traces that are kept for built-in problems never stand in for anything else."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxswarm import problems
from jaxswarm.problem.traces.captured import capture
from jaxswarm.support import precision

X = np.array([14.0, 1.0])


def test_a_built_in_problem_is_traced_once_for_each_precision():
    for mode in ("float64", "float32"):
        with precision.scope(mode):
            first, second = (capture(problems.get("g06")) for _ in range(2))
            assert first.numbers is second.numbers
            assert second.computation.outputs[0].dtype == mode


def test_a_function_put_into_a_built_in_problem_is_traced_at_every_call():
    weight = [1.0]
    problem = problems.get("g06").replace(objective=lambda x: weight[0] * jnp.sum(x))
    with precision.scope("float64"):
        capture(problems.get("g06"))
        assert capture(problem).evaluate(X)[0] == pytest.approx(15)
        weight[0] = 2.0
        assert capture(problem).evaluate(X)[0] == pytest.approx(30)


def test_new_bounds_of_a_built_in_problem_are_kept():
    capture(problems.get("g06"))
    assert capture(problems.get("g06").replace(upper=[50, 60])).upper.tolist() == [50, 60]
