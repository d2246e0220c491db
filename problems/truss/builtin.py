"""The benchmark trusses, which are truss files stored with the package."""

import functools
import json
from collections.abc import Callable
from importlib import resources

from jaxswarm.problem import Problem
from jaxswarm.problems.truss.file import parse

_NAMES = (
    *("truss10", "truss25", "truss25_discrete", "truss25_two_loads", "truss72", "truss200"),
    *("truss10_cagnina", "truss25_cagnina", "truss200_cagnina"),
)


def _text(name: str) -> str:
    path = resources.files("jaxswarm.problems") / "data" / f"{name}.json"
    return path.read_text(encoding="utf-8")


def _build(name: str) -> Problem:
    return parse(_text(name), name)


def describe(name: str) -> str:
    return json.loads(_text(name))["description"]


BUILDERS: dict[str, Callable[[], Problem]] = {
    name: functools.partial(_build, name) for name in _NAMES
}
