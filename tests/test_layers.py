"""Imports run down the list in the manual's page on architecture, with no cycles."""

import ast
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = {
    "jaxswarm": "jaxswarm",
    "problems": "jaxswarm.problems",
    "experiments": "jaxswarm.experiments",
}
STUDIES = "cli bench api plots reporting statistics execution study papers"
ENGINE = "api run results implicit algorithms local parts core xla adapters problem support"
LAYERS = [
    "jaxswarm.experiments",
    *(f"jaxswarm.experiments.{name}" for name in STUDIES.split()),
    "jaxswarm.problems",
    "jaxswarm",
    *(f"jaxswarm.{name}" for name in ENGINE.split()),
]
MODULES = {
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]).removesuffix(
        ".__init__"
    ): path
    for folder, package in FOLDERS.items()
    for path in (ROOT / folder).rglob("*.py")
    if not path.is_relative_to(ROOT / "jaxswarm/problems")
    and not path.is_relative_to(ROOT / "jaxswarm/experiments")
}


def imports(module):
    """Those inside functions too: putting an import off does not undo a dependency."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in MODULES else node.module for name in names}
    return found & MODULES.keys()


def layer(module):
    return max((name for name in LAYERS if f"{module}.".startswith(f"{name}.")), key=len)


def test_imports_run_downward():
    upward = [
        (module, imported)
        for module in MODULES
        for imported in imports(module)
        if LAYERS.index(layer(imported)) < LAYERS.index(layer(module))
    ]
    assert upward == []


def test_there_is_no_cycle():
    order = graphlib.TopologicalSorter({name: imports(name) for name in MODULES}).static_order()
    assert set(order) == set(MODULES)


def test_every_module_belongs_to_a_layer_that_the_manual_lists():
    roots = ("jaxswarm", "jaxswarm.experiments")
    assert [name for name in MODULES if layer(name) in roots and name not in roots] == []
    page = (ROOT / "docs/methods/architecture.md").read_text("utf-8")
    assert (
        re.findall(r"^  (\w+)[/.]", page.split("```")[1], re.M) == (STUDIES + " " + ENGINE).split()
    )
