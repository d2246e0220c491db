import tomllib
from pathlib import Path

import jaxswarm

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))


def test_every_folder_of_code_goes_into_the_wheel():
    packages = PROJECT["tool"]["setuptools"]["packages"]
    for package, folder in PROJECT["tool"]["setuptools"]["package-dir"].items():
        for source in (ROOT / folder).rglob("*.py"):
            assert ".".join([package, *source.parent.relative_to(ROOT / folder).parts]) in packages


def test_there_is_one_version():
    assert jaxswarm.__version__ == PROJECT["project"]["version"]


def test_no_extra_brings_a_cuda_plugin_without_naming_its_version():
    extras = PROJECT["project"]["optional-dependencies"]
    plugins = {name: needs for name, needs in extras.items() if "cuda" in "".join(needs)}
    assert plugins and all(f"jax[{name}]" in needs[0] for name, needs in plugins.items())
