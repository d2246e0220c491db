"""The subproblem, held to duality: a primal and a dual value that agree are both optimal."""

import jax
import numpy as np

from jaxswarm.local.qp import solve_qp


def test_random_programs_with_dependent_zero_and_inconsistent_rows_are_solved():
    solve, random, elastic = jax.jit(solve_qp), np.random.default_rng(0), 0
    for trial in range(300):
        gradient = random.normal(size=6) * 10 ** random.uniform(-2, 3)
        rows = random.normal(size=(14, 6))
        rows[3], rows[4], rows[5] = rows[2], rows[0] + rows[1], 0
        high = random.normal(size=14) + 1.5 * (trial % 2)
        low = np.where(random.random(14) < 0.3, high - 1e-4 * (trial % 3), -np.inf)
        caps = 10 ** random.uniform(0, 4, 14)

        y, multipliers, active, inverse = map(np.asarray, solve(gradient, rows, low, high, caps))

        missed = np.maximum(0, np.maximum(rows @ y - high, low - rows @ y))
        primal = y @ y / 2 + gradient @ y + np.delete(caps * missed, 5).sum()
        limits = np.where(multipliers < 0, low, high)
        dual = -np.sum((gradient + multipliers @ rows) ** 2) / 2 - multipliers @ limits
        assert abs(primal - dual) <= 1e-9 * (1 + abs(primal))
        assert (np.abs(multipliers) <= caps * (1 + 1e-12)).all()
        held = active >= 0
        identity = rows[active[held]] @ inverse[held].T
        np.testing.assert_allclose(identity, np.eye(held.sum()), atol=1e-7)
        elastic += (np.abs(multipliers) > 0.999 * caps).any()
    assert 30 < elastic < 300
