"""The replications: a study file and a table of published figures for each paper."""

import tomllib
from pathlib import Path

from jaxswarm.support import checks

_FOLDER = Path(__file__).parent


def titles() -> dict[str, str]:
    """Each replication's title, by name."""
    return {
        file.stem: tomllib.loads(file.read_text(encoding="utf-8"))["title"]
        for file in sorted(_FOLDER.glob("*.toml"))
    }


def path(name: str) -> Path:
    return _FOLDER / f"{checks.lookup(name, titles(), 'study')}.toml"
