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
