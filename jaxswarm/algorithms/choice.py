"""What searches, given the algorithm that was asked for, the problem and the budget."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxswarm.algorithms.averaging.algorithm import Averaging
from jaxswarm.algorithms.averaging.strategy import EvolutionStrategy
from jaxswarm.algorithms.hybrid import Hybrid
from jaxswarm.algorithms.memetic.algorithm import Memetic, memetic
from jaxswarm.algorithms.planners.few_calls import FewCalls
from jaxswarm.algorithms.planners.noise import NoiseDetecting
from jaxswarm.algorithms.planners.planner import Planner
from jaxswarm.algorithms.sqp import Sqp
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.local.evaluators import Traced
from jaxswarm.local.model import is_dense
from jaxswarm.problem import Problem

# Up to so many calls and variables, a surrogate searches a simulator. Beyond, a swarm has time to
# work, and a model would need more points than it can fit in a few milliseconds.
FEW_CALLS, FEW_VARIABLES = 300, 20
_NOT_SWARMS = {
    "CmaEs": "CMA-ES",
    "EvolutionStrategy": "CMA-ES",
    "Jso": "jSO",
    "LShade": "L-SHADE",
    "LSrtde": "L-SRTDE",
}


class Method(NamedTuple):
    algorithms: tuple[Algorithm, ...]  # which are compiled; a sweep has several
    planner: type[Planner]  # which leads a simulator's run


def choose(asked: Sequence[Algorithm], problem: Problem, max_evals: int) -> Method:
    """This is the table in `docs/choosing.md`."""
    algorithms = tuple(map(_on_means, asked) if problem.stochastic else asked)
    if not all(isinstance(each, Memetic) and each.swarm and each.sqp for each in asked):
        return Method(algorithms, Planner)
    is_small = max_evals <= FEW_CALLS and problem.dim <= FEW_VARIABLES
    # One who has changed a setting of the swarm means to have the swarm.
    is_untouched = [each.replace(derivatives="auto") for each in asked] == [memetic()]
    if is_small and is_untouched and not (problem.traceable or problem._scaling.open):
        return Method(algorithms, FewCalls)
    return Method(algorithms, NoiseDetecting)


def _on_means(algorithm: Algorithm) -> Averaging:
    if isinstance(algorithm, Sqp):
        raise ValueError(
            '"sqp" cannot descend on a stochastic problem here: use the default algorithm, or '
            "jaxswarm.solve, which descends on the mean over fixed keys"
        )
    if algorithm.traits.seeks_front:
        raise ValueError("a stochastic problem must have one objective")
    if isinstance(algorithm, Memetic):  # whose personal bests would be its luckiest points
        return Averaging(EvolutionStrategy(algorithm.batch))
    if isinstance(algorithm, Hybrid):
        return Averaging(_on_means(algorithm.algorithm).algorithm, lacks_descents=True)
    return Averaging(algorithm)


def name_of(method: Method, problem: Problem, sizes: tuple[int, int]) -> str:
    """In words, on a problem with so many inequalities and equalities."""
    algorithm = method.algorithms[0]
    if not method.planner.proposes:
        return _name_of(algorithm, problem, sizes)
    has_descents = problem.continuous.any() and not problem.stochastic
    return "surrogate and SQP" if has_descents else "surrogate"


def _name_of(algorithm: Algorithm, problem: Problem, sizes: tuple[int, int]) -> str:
    if isinstance(algorithm, Averaging):
        return f"{_name_of(algorithm.algorithm, problem, sizes)} on means"
    if not isinstance(algorithm, Hybrid):
        kind = type(algorithm).__name__
        is_ours = type(algorithm).__module__.startswith("jaxswarm.")
        return _NOT_SWARMS.get(kind, "swarm") if is_ours else kind
    inner = _name_of(algorithm.algorithm, problem, sizes)
    if not (algorithm.traits.descends and problem.continuous.any()):
        return inner
    may_have_products = problem.traceable and not algorithm.by_differences
    is_sqp = is_dense(problem, sizes, may_have_products) or (
        is_dense(problem, sizes, False) and not Traced(problem).has_products()
    )
    descent = "SQP" if is_sqp else "augmented Lagrangian"
    has_swarm = not isinstance(algorithm, Sqp) and getattr(algorithm, "swarm", True)
    return f"{inner} and {descent}" if has_swarm else descent
