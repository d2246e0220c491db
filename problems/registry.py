"""Built-in problems by name."""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any

from jaxswarm.problem import Problem
from jaxswarm.problem.captured import declare_constant
from jaxswarm.problems import cec2006
from jaxswarm.problems.classic import unconstrained
from jaxswarm.problems.classic.welded_beam import welded_beam
from jaxswarm.problems.truss import builtin as trusses
from jaxswarm.support.checks import lookup

_BUILDERS: dict[str, Callable[..., Problem]] = {
    builder.__name__: builder
    for builder in (*cec2006.BUILDERS, *unconstrained.BUILDERS, welded_beam)
} | trusses.BUILDERS


def names() -> list[str]:
    """Return the names of the built-in problems."""
    return list(_BUILDERS)


def describe(name: str) -> str:
    """Return one line that says what a built-in problem is."""
    name = lookup(name, names(), "problem")
    if name in trusses.BUILDERS:
        return trusses.describe(name)
    return (inspect.getdoc(_BUILDERS[name]) or "").partition("\n")[0]


def get(name: str, **settings: Any) -> Problem:
    """Return a built-in problem, such as ``get("g07")`` or ``get("rastrigin", dim=10)``.

    Letter case and leading zeros do not matter.
    """
    name = lookup(name, names(), "problem")
    builder = _BUILDERS[name]
    valid = list(inspect.signature(builder).parameters)
    if not valid:
        if settings:
            raise ValueError(f"problem {name!r} has no settings, but got {', '.join(settings)}")
        return copy.copy(_build_once(name))
    return builder(**{lookup(key, valid, f"setting of {name}"): settings[key] for key in settings})


@functools.cache
def _build_once(name: str) -> Problem:
    # `jax.jit` knows a problem by the identity of its functions, and these are closures.
    problem = _BUILDERS[name]()
    if _BUILDERS[name] in cec2006.BUILDERS:
        declare_constant(problem)
    return problem
