"""The user's code inside an algorithm: parts of their own, and schedules."""

from typing import Any

import jax
import numpy as np

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.part import Part
from jaxswarm.problem import Problem
from jaxswarm.problem.fingerprint import Fingerprint


def has_own_code(setting: Any) -> bool:
    """Whether an algorithm runs code that may read globals, which its settings do not show."""
    if isinstance(setting, Part):
        foreign = not type(setting).__module__.startswith("jaxswarm.")
        return foreign or has_own_code(list(vars(setting).values()))
    if isinstance(setting, dict):
        setting = list(setting.values())
    return (
        any(map(has_own_code, setting)) if isinstance(setting, tuple | list) else callable(setting)
    )


def own_code(algorithm: Algorithm, problem: Problem) -> Fingerprint | None:
    """What a step computes now, if the algorithm's settings do not already say."""
    if not has_own_code(algorithm):
        return None

    def first_step(algorithm: Algorithm, problem: Problem, key: Any, budget: Any) -> Any:
        return algorithm.step(algorithm.init(key, problem, budget), problem)

    traced = jax.make_jaxpr(first_step)(algorithm, problem, np.zeros(2, np.uint32), algorithm.batch)
    return Fingerprint(traced, lift=False)
