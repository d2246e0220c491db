"""What was not done is said."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxswarm as jsw

LINE = jsw.Problem(lambda x: x[0], 0, 1, ineq=lambda x: 2 - x[0])


def test_a_solver_that_is_off_is_named_in_the_result_and_warns_if_it_was_asked_for():
    with pytest.warns(UserWarning, match="refine=True has no effect.*no continuous") as caught:
        result = jsw.minimize(LINE.replace(integrality=True), "pso-ring", 1, 100, refine=True)
    assert caught[0].filename == __file__ and "note: Local search is off" in str(result)
    mixed = jsw.Problem(jnp.sum, np.zeros(1001), 1, integrality=np.arange(1001) < 5)
    (note,) = jsw.algorithms.get("memetic").omissions(mixed)
    assert "Only the swarm searches the discrete variables" in note


def test_a_run_that_fails_says_what_to_try():
    (note,) = jsw.minimize(LINE, "pso-ring", 2, 100).notes
    assert "2 of 2 runs found no feasible point" in note and "refine=True" in note
    (note,) = jsw.minimize(
        LINE.replace(ineq=lambda x: float("nan") - x[0]), "pso-ring", 2, 100
    ).notes
    assert "NaN" in note
    assert jsw.minimize(LINE.replace(ineq=lambda x: 0.5 - x[0]), "pso-ring", 2, 100).notes == ()


def test_a_refinement_that_never_began_is_named():
    result = jsw.minimize(LINE, "pso-ring", 1, 10**6, refine=True, callback=lambda _: True)
    assert "no local search, because of the early stop" in result.notes[0]


@pytest.mark.parametrize("option", [{"stall_evals": 100}, {"history": [50, 100, 200]}])
def test_an_option_that_cannot_act_warns(option):
    with pytest.warns(UserWarning, match=next(iter(option))):
        jsw.minimize(LINE, "pso-ring", 2, 100, **option)
