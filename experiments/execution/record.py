"""The outcome of one cell, and its file format: a NumPy .npz archive with nothing pickled."""

import dataclasses
import io
import json
from typing import Any

import numpy as np

from jaxswarm.results.result import show, summary_of_runs

FORMAT = 2  # it adds fronts
_GROUPS = ("stats", "truss", "fronts")


@dataclasses.dataclass(frozen=True, repr=False)
class Record:
    """One algorithm's runs on one problem. Each array starts with the run axis."""

    x: np.ndarray
    fun: np.ndarray
    violation: np.ndarray
    feasible: np.ndarray
    evals: np.ndarray
    evals_to_target: np.ndarray
    status: np.ndarray
    history_evals: np.ndarray  # shared by the runs
    history_fun: np.ndarray
    history_violation: np.ndarray
    stats: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    truss: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # the best design
    about: dict[str, Any] = dataclasses.field(default_factory=dict)
    # With several objectives: `x` and `fun` by run and point, filled up with NaN; the objectives'
    # `signs`; and the `true` front, which may be empty.
    fronts: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    def costs(self) -> list[np.ndarray]:
        """Each run's front, with the signs that are minimised."""
        return [fun[~np.isnan(fun[:, 0])] for fun in self.fronts["signs"] * self.fronts["fun"]]

    def best_run(self, sign: float = 1.0) -> int:
        """The index of the best run: feasibility first, then `sign * fun`."""
        return int(np.lexsort((sign * self.fun, self.violation, ~self.feasible))[0])

    def __repr__(self) -> str:
        run = self.best_run(self.about.get("sign", 1.0))
        lines = [
            summary_of_runs(self.evals, self.feasible, self.status),
            f"best: run {run}, fun = {self.fun[run]:.10g}, violation {self.violation[run]:.3g}",
            f"x = {show(self.x[run])}",
        ]
        if names := self.about.get("variables"):
            lines.append(f"in the order {', '.join(names)}")
        return "\n".join(lines)


_ARRAYS = [f.name for f in dataclasses.fields(Record) if f.name not in (*_GROUPS, "about")]


class NewerFormat(ValueError):
    """The file is sound, but a later version of jaxswarm wrote it."""


def encode(record: Record) -> bytes:
    arrays = {name: getattr(record, name) for name in _ARRAYS}
    for group in _GROUPS:
        arrays |= {f"{group}.{name}": array for name, array in getattr(record, group).items()}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, format=FORMAT, about=json.dumps(record.about), **arrays)
    return buffer.getvalue()


def decode(content: bytes) -> Record:
    """The inverse of `encode`. The archive's checksums expose damage, as any kind of error."""
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        if int(archive["format"]) > FORMAT:
            raise NewerFormat(f"has format {int(archive['format'])}, which needs a newer jaxswarm")
        about = json.loads(str(archive["about"]))
        groups: dict[str, Any] = {
            group: {
                name.removeprefix(f"{group}."): archive[name]
                for name in archive.files
                if name.startswith(f"{group}.")
            }
            for group in _GROUPS
        }
        if len(archive.files) != 2 + len(_ARRAYS) + sum(map(len, groups.values())):
            raise ValueError("unexpected arrays")
        return Record(**{name: archive[name] for name in _ARRAYS}, **groups, about=about)
