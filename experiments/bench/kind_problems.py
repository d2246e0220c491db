"""Large problems, each with an answer from an independent method."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import optimize

from jaxswarm.problem import Problem


def production_plan(periods: int, **options: Any) -> Problem:
    """Meet a varying demand at varying prices, from a store of limited size.

    Its best value is that of the dual problem, by L-BFGS-B, so it is a lower bound.
    """
    period, most, store = np.arange(periods), 12, 15
    price, demand = 2 + np.cos(period / 7), np.cumsum(5 + 3 * np.sin(period / 4))

    def dual(multipliers: np.ndarray) -> tuple[float, np.ndarray]:
        short, full = np.split(multipliers, 2)
        cost = price + np.cumsum((full - short)[::-1])[::-1]
        x = np.clip(-5 * cost, 0, most)
        rows = np.append(demand - x.cumsum(), x.cumsum() - demand - store)
        return -(price @ x + 0.1 * x @ x + multipliers @ rows), -rows

    settings = {"maxiter": 10**5, "maxfun": 10**5, "ftol": 1e-15, "gtol": 1e-8, "maxcor": 30}
    bounds = optimize.Bounds(0, np.inf)
    best = -optimize.minimize(
        dual, np.zeros(2 * periods), jac=True, bounds=bounds, method="L-BFGS-B", options=settings
    ).fun

    def model(x: Any) -> dict[str, Any]:
        stock = x.cumsum() - demand
        return {"fun": price @ x + 0.1 * x @ x, "ineq": [-stock, stock - store]}

    return Problem(model, np.zeros(periods), most, best_known=best, **options)


class Allocation(NamedTuple):
    """A weighted projection onto a box, a ball and two half-spaces. The first of those moves with
    the problem's argument. The KKT conditions give its solution and that solution's derivative."""

    problem: Problem
    x: np.ndarray
    slope: np.ndarray


def allocation(size: int, seed: int = 0) -> Allocation:
    random = np.random.default_rng(seed)
    weights, wanted = random.uniform(1, 10, size), random.normal(0.5, 0.5, size)
    uses, multipliers = random.random((2, size)), random.uniform(0.5, 1.5, 3)
    # The limits are those at which these multipliers meet the conditions.
    x = np.clip((weights * wanted - multipliers[:2] @ uses / 2) / (weights + multipliers[2]), 0, 1)
    limits = np.append(uses @ x, x @ x)
    normals = np.vstack([uses, 2 * x])
    yielding = normals * ((x > 0) & (x < 1)) / (weights + multipliers[2])
    slope = np.linalg.solve(normals @ yielding.T, [1, 0, 0]) @ yielding

    def model(x: Any, extra: Any) -> dict[str, Any]:
        used = jnp.append(uses @ x, x @ x).at[0].add(-extra)
        return {"fun": weights @ (x - wanted) ** 2, "ineq": used - limits}

    best = weights @ (x - wanted) ** 2
    return Allocation(Problem(model, np.zeros(size), 1, args=(0.0,), best_known=best), x, slope)
