"""A truss design as plain arrays, so that a report can draw it without the study's files."""

from typing import Any

import numpy as np

from jaxswarm.problem import Problem
from jaxswarm.problems import truss

_ATTRIBUTES = ("nodes", "members", "held", "load_cases", "group_of", "youngs_modulus", "density")


def describe(problem: Problem, x: np.ndarray) -> dict[str, np.ndarray]:
    """The structure at `x` with its response; nothing if `problem` is not a truss."""
    structure = truss.truss_of(problem)
    if structure is None:
        return {}
    areas = truss.areas_of(problem, np.clip(x, problem.lower, problem.upper))
    response = structure.analyse(areas)
    found = {name: getattr(structure, name) for name in _ATTRIBUTES}
    found |= {
        "areas": areas,
        "displacements": response.displacements,
        "stresses": response.stresses,
    }
    return {name: np.asarray(value) for name, value in found.items()}


def draw(design: dict[str, np.ndarray]) -> Any:
    """A figure of what `describe` gave."""
    held, group_of = design["held"], design["group_of"]
    partly_held = np.flatnonzero(held.any(axis=1) & ~held.all(axis=1)).tolist()
    structure = truss.Truss(
        design["nodes"],
        design["members"],
        np.flatnonzero(held.all(axis=1)).tolist(),
        design["load_cases"],
        youngs_modulus=design["youngs_modulus"],
        density=design["density"],
        groups=[np.flatnonzero(group_of == group).tolist() for group in range(group_of.max() + 1)],
        rollers={
            node: ["xyz"[axis] for axis in np.flatnonzero(held[node])] for node in partly_held
        },
    )
    return truss.draw(structure, design["areas"])
