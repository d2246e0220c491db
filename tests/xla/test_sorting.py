import jax
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxswarm.xla import forms, sorting

order = jax.jit(sorting.order)
AWKWARD = [0.0, -0.0, 1.0, 1 + 2e-16, -1.0, -1 - 2e-16, 1e-300, np.inf]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from([0, 0.03, 0.9]), st.sampled_from([0, 0.5, 1]))
def test_the_order_is_numpys(seed, tied, feasible):
    random = np.random.default_rng(seed)
    values = random.normal(size=(2, 70)) * 10.0 ** random.integers(-9, 9, (2, 70))
    fun, amount = np.where(random.random((2, 70)) < tied, random.choice(AWKWARD, (2, 70)), values)
    violation = np.where(random.random(70) < feasible, 0, abs(amount))
    with forms.for_platform("cpu"):
        np.testing.assert_array_equal(order(fun, violation), np.lexsort([fun, violation]))
