"""Finding and reading the input files of a suite's organisers, which state no licence for them."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxswarm.support.textfile import read_text

Folder = str | os.PathLike[str] | None

_DEPTH = 4  # of the files in an unpacked archive, itself within a folder for several


class MissingData(ValueError):
    """A problem needs the organisers' input files, and no folder was named."""


def copies(name: str, data: str | os.PathLike[str], file: str) -> Iterator[Path]:
    """Each file of this name in or below the folder, the nearest first. There is at least one."""
    folder = Path(data).expanduser()
    if not folder.is_dir():
        raise ValueError(f"data must be a folder, and {folder} is none")
    is_found = False
    for depth in range(_DEPTH + 1):
        for path in sorted(folder.glob("*/" * depth + file)):
            is_found = True
            yield path
    if not is_found:
        raise ValueError(f"{name} needs {file}, which is not in {folder}")


def read_rows(path: Path) -> np.ndarray:
    """The numbers of a text file, a row for each line."""
    text = read_text(path)
    try:
        return np.array([line.split() for line in text.splitlines() if line.strip()], float)
    except ValueError:
        raise ValueError(f"{path} is not a table of numbers with rows of one length") from None
