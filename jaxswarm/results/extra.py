"""Extra outputs as users get them: an array for each name, or columns of a CSV file."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxswarm.problem.variables.categories import is_number, name_of
from jaxswarm.support.spreadsheet import as_text

MOST_COLUMNS = 100  # of one array; a longer one is a single cell, with its shape alone


def _as_numbers(value: Any) -> np.ndarray | None:
    if not (is_number(value) or isinstance(value, list | tuple | np.ndarray)):
        return None
    try:
        array = np.asarray(value)
    except ValueError:  # ragged
        return None
    return array if array.dtype.kind in "biufc" else None


def stacked(each: Sequence[Mapping[str, Any]]) -> dict[str, np.ndarray]:
    """A row for each point. Where it has no such output, that is NaN or None."""
    found = {}
    for name in dict.fromkeys(name for extra in each for name in extra):
        given = [_as_numbers(extra[name]) for extra in each if name in extra]
        shapes = {None if array is None else array.shape for array in given}
        if len(shapes) == 1 and (shape := shapes.pop()) is not None:
            found[name] = np.array([extra.get(name, np.full(shape, np.nan)) for extra in each])
        else:
            found[name] = np.fromiter((extra.get(name) for extra in each), object, len(each))
    return found


def cells(extra: Mapping[str, Any], prefix: str = "extra") -> dict[str, Any]:
    """By headings such as extra.mass and extra.stress[2]."""
    found: dict[str, Any] = {}
    for key, value in extra.items():
        name, array = f"{prefix}.{' '.join(str(key).split())}", _as_numbers(value)
        if isinstance(value, Mapping):
            found |= cells(value, name)
        elif array is None:
            found[name] = "" if value is None else as_text(" ".join(name_of(value).splitlines()))
        elif array.size > MOST_COLUMNS:
            found[name] = f"an array of shape {array.shape}"
        else:
            found |= {name + str(list(i) or ""): array[i].item() for i in np.ndindex(array.shape)}
    return found
