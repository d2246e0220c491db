"""What the swarm and SQP each contribute to `memetic`, and how the whole does on the trusses."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxswarm import Problem, algorithms, minimize, problems
from jaxswarm.experiments.bench.harness import Row

NOTES = """
Each cell is the number of successful runs and their success performance in evaluations or, where
a problem has no target, the median error at the end of the budget. Success is a feasible point
within 1e-4 of the best known value, or for a truss within 0.01% of its reference weight.
"""

SEED = 2026
CONTENDERS: dict[str, tuple[str, dict[str, Any]]] = {
    "memetic": ("memetic", {}),
    "swarm alone": ("memetic", {"sqp": False}),
    "SQP restarts alone": ("memetic", {"swarm": False}),
    "psoepcm-ring": ("psoepcm-ring", {}),
}
_CENTRE = 2 * np.sin(np.arange(1.0, 11))
_MIRROR = np.eye(10) - 2 * np.outer(_CENTRE, _CENTRE) / (_CENTRE @ _CENTRE)


def _kinked(x: Any) -> Any:
    return jnp.sum(jnp.abs(jnp.asarray(_MIRROR, x.dtype) @ (x - jnp.asarray(_CENTRE, x.dtype))))


def _noisy(x: Any) -> Any:
    """A bowl under noise of up to 0.1, which is a hash of x and has wild derivatives."""
    centre = jnp.asarray(_CENTRE, x.dtype)
    return jnp.sum((x - centre) ** 2) + 0.1 * (43758.5453 * jnp.sin(1e4 * (x @ centre)) % 1)


def hard_on_derivatives() -> list[Problem]:
    """Problems on which descents mislead, and the swarm has to do the work."""
    return [
        problems.get("rastrigin", dim=30),
        problems.get("ackley", dim=30),
        Problem(_kinked, [-5] * 10, 5, name="kinked", best_known=0),
        Problem(_noisy, [-5] * 10, 5, name="noisy", best_known=0),
    ]


def compare(
    problem: Problem, contenders: list[str], runs: int, max_evals: int, slack: float | None
) -> Row:
    """One row. A run stops within `slack` of the best known value, if that is given."""
    assert problem.best_known is not None
    target = None if slack is None else problem.best_known + slack
    row: Row = {"problem": problem.name, "runs": runs, "budget": max_evals}
    for label in contenders:
        name, settings = CONTENDERS[label]
        algorithm = algorithms.get(name, **settings)
        result = minimize(problem, algorithm, runs, max_evals, SEED, target=target, progress=False)
        spent = result.evals_to_target[np.isfinite(result.evals_to_target)]
        if target is None:
            row[label] = f"{np.median(result.fun) - problem.best_known:.2g}"
        elif spent.size:
            row[label] = f"{spent.size}: {spent.mean() * runs / spent.size:,.0f}"
        else:
            row[label] = "0"
    return row


def ablation() -> list[Row]:
    everyone = list(CONTENDERS)
    names = ("g01", "g02", "g07", "g17", "g21", "g22")
    rows = [compare(problems.get(name), everyone, 25, 200_000, 1e-4) for name in names]
    for problem in hard_on_derivatives():
        rows += [compare(problem, everyone, 25, budget, None) for budget in (10_000, 100_000)]
    return rows


def trusses() -> list[Row]:
    rows = []
    for name in (name for name in problems.names() if name.startswith("truss")):
        problem = problems.get(name)
        assert problem.best_known is not None
        rows.append(compare(problem, ["memetic"], 30, 50_000, 1e-4 * problem.best_known))
    return rows


def measure() -> list[Row]:
    return ablation() + trusses()
