"""The API reference lists every public name, and each function's example gives what it shows."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import matplotlib
import pytest

from jaxswarm.support import precision

PAGE = (Path(__file__).parents[1] / "docs/reference/api.rst").read_text("utf-8")
PREAMBLE = "\n".join(re.findall(r"^   ((?:import|from) .*)", PAGE, re.M))
MODULES = "adapters algorithms local parts problems problems.truss experiments experiments.plots"


def public():
    for name in ["jaxswarm", *(f"jaxswarm.{name}" for name in MODULES.split())]:
        module = importlib.import_module(name)
        found = {f"{name}.{each}": getattr(module, each) for each in module.__all__}
        yield from (pair for pair in found.items() if not inspect.ismodule(pair[1]))


PUBLIC = dict(public())
SHOWN = [
    name for name, it in PUBLIC.items() if inspect.isfunction(it) or ">>>" in vars(it)["__doc__"]
]


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"^\.\. auto(?:function|class|module):: (\S+)", PAGE, re.M))
    assert [name for name in PUBLIC if not {name, name.rpartition(".")[0]} & listed] == []


@pytest.mark.xdist_group("reference")
@pytest.mark.parametrize("name", SHOWN)
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch, quick_compilation):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    namespace, report = {}, []
    exec(PREAMBLE, namespace)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, namespace, name, None, 0)
    with precision.scope("float32"):  # JAX's own default, as in a new session
        failed, attempted = doctest.DocTestRunner().run(example, out=report.append)
    assert attempted and not failed, "".join(report)
