import pickle

import numpy as np
import pytest

import jaxswarm as jsw


def objective(x):
    return (x[..., 0] - 1) ** 2 + (x[..., 1] - 1) ** 2


def ineq(x):
    return [x[..., 0] + x[..., 1] - 1.9, -x[..., 0]]


def run(**changes):
    problem = jsw.Problem(objective, [0, 0], [2, 2], ineq, traceable=False).replace(**changes)
    return jsw.minimize(problem, "psom-ring", runs=2, max_evals=1_500, target=0.0055)


def test_traced_looped_and_vectorised_functions_take_the_same_path():
    looped = run()
    for other in (run(vectorized=True), run(traceable=True)):
        np.testing.assert_allclose(other.x, looped.x, rtol=1e-9)
        np.testing.assert_array_equal(other.evals, looped.evals)


def test_runs_that_have_stopped_cost_no_calls_and_writes_to_x_do_no_harm():
    calls = []

    def scribbling(x):
        calls.append(1)
        value = objective(x)
        x[:] = -1
        return value

    result = run(objective=scribbling)
    assert len(calls) == result.evals.sum() and result.evals[0] != result.evals[1]
    np.testing.assert_array_equal(result.x, run().x)


def test_an_exception_arrives_with_its_point():
    def failing(x):
        if x[0] > 1.5:
            raise ZeroDivisionError("the mesh collapsed")
        return 0.0

    with pytest.raises(ZeroDivisionError, match="the mesh collapsed") as caught:
        run(objective=failing)
    assert caught.value.x[0] > 1.5 and repr(float(caught.value.x[0])) in caught.value.__notes__[0]


def test_ctrl_c_inside_the_function_keeps_the_best_so_far():
    values = []

    def interrupted(x):
        if len(values) == 230:
            raise KeyboardInterrupt
        values.append(objective(x) + 1)
        return values[-1]

    with pytest.warns(RuntimeWarning, match="interrupted"):
        result = run(objective=interrupted, ineq=lambda x: [-1, -1])
    assert result.best.status == "interrupted" and result.best.fun == min(values)
    assert result.evals.sum() == 230


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ineq": lambda x: [0.0] * (1 + int(x[0] > 1))}, "as many values at every point"),
        ({"vectorized": True, "ineq": lambda x: x.T}, "one row for each"),
        ({"vectorized": True, "objective": lambda x: x}, "a scalar"),
    ],
)
def test_values_of_the_wrong_shape_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        run(**changes)


def test_a_result_can_be_sent_to_another_process():
    result = run(ineq=lambda x: [3 - x[0], -1])
    copy = pickle.loads(pickle.dumps(result))
    assert repr(copy) == repr(result) and list(copy.best.violated) == ["ineq[0]"]


def test_ask_and_tell_follow_minimize():
    loop = jsw.AskTell([0, 0], [2, 2], "psom-ring", max_evals=1_500, target=0.0055)
    with pytest.raises(RuntimeError, match="follow ask"):
        loop.tell(np.zeros(50))
    while not loop.done:
        x = loop.ask()
        with pytest.raises(ValueError, match="50 points"):
            loop.tell([1.0])
        loop.tell(objective(x), np.transpose(ineq(x)))
    np.testing.assert_allclose(loop.result().x[0], run().x[0], rtol=1e-9)
    with pytest.raises(RuntimeError, match="over"):
        loop.ask()
