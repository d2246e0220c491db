"""Labelled problems and algorithms, and the cells that crossing them makes."""

import itertools
import math
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.experiments.study.plan import Cell, Experiment
from jaxswarm.problem import Problem
from jaxswarm.support import checks

MAX_CELLS = 100_000


class ProblemEntry(NamedTuple):
    label: str
    name: str
    problem: Problem
    built_in: bool
    target: float | None = None
    log_scale: bool = False
    budget: int | None = None  # in the place of the experiment's
    max_evals: int | None = None  # if the study departs from that budget
    constraints: int = 0  # where a competition takes their mean
    success_tolerance: float | None = None  # in the place of the study's


class AlgorithmEntry(NamedTuple):
    label: str
    name: str
    algorithm: Algorithm
    # As a study file gave them, so that a cause can change a setting.
    source: str = ""
    settings: Mapping[str, Any] = {}


class Task(NamedTuple):
    """A cell, with what is needed to run it."""

    cell: Cell
    problem: ProblemEntry
    algorithm: AlgorithmEntry


def printable(text: str) -> str:
    """`text` on one line, with control characters spelled out so that no terminal obeys them."""
    return "".join(
        ascii(character)[1:-1] if unicodedata.category(character) in ("Cc", "Cs") else character
        for character in unicodedata.normalize("NFC", text)
    )


def with_settings(name: str, settings: Mapping[str, Any]) -> str:
    """A label such as "pso-ring inertia=0.6"."""
    parts = (f"{k}={v:.12g}" if isinstance(v, float) else f"{k}={v}" for k, v in settings.items())
    return " ".join([name, *parts])


def grid_points(axes: Mapping[str, Sequence[Any]]) -> Iterator[dict[str, Any]]:
    """Every combination of the values."""
    size = math.prod(len(values) for values in axes.values())
    if not 0 < size <= MAX_CELLS:
        raise ValueError(f"a grid must have 1 to {MAX_CELLS:,} points; this one has {size:,}")
    lists = {
        name: [v.item() if getattr(v, "ndim", None) == 0 else v for v in values]
        for name, values in axes.items()
    }
    return (dict(zip(lists, point, strict=True)) for point in itertools.product(*lists.values()))


def check_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise ValueError(f"a study may have at most {MAX_CELLS:,} cells; this one has {cells:,}")


def cross(
    experiment: Experiment, problems: Sequence[ProblemEntry], algorithms: Sequence[AlgorithmEntry]
) -> list[Task]:
    """A task for each problem and algorithm."""
    for what, entries in (("problem", problems), ("algorithm", algorithms)):
        if not entries:
            raise ValueError(f"a study needs at least one {what}")
        seen = set()
        for label in (printable(entry.label) for entry in entries):
            if not label.strip():
                raise ValueError(f"a label of the {what}s is empty")
            if label in seen:
                raise ValueError(f"two {what}s are called {label!r}; give each a label of its own")
            seen.add(label)
    check_size(len(problems) * len(algorithms))
    return [
        Task(
            Cell(
                experiment=experiment.name,
                problem=printable(problem.label),
                algorithm=printable(algorithm.label),
                runs=experiment.runs,
                max_evals=problem.max_evals or problem.budget or experiment.max_evals,
                target=problem.target,
                best_known=problem.problem.best_known,
                maximize=problem.problem.sign < 0,
                objectives=problem.problem.objectives,
                log_scale=problem.log_scale,
                budget=problem.budget,
                constraints=problem.constraints,
                success_tolerance=problem.success_tolerance,
            ),
            problem,
            algorithm,
        )
        for problem in problems
        for algorithm in algorithms
    ]


def select(wanted: str | Iterable[str], names: Mapping[str, str], what: str) -> set[str]:
    """The labels meant by `wanted`, given each label's built-in name.

    A word means the label equal to it; failing that, all labels that begin with it, as "psoepcm"
    begins "psoepcm-ring"; failing that, all entries of that built-in name; failing that, all labels
    that end with it, as "f05" ends "cec2017-f05".
    """
    meanings: dict[str, list[str]] = {}
    for label in names:
        for end in (index for index, character in enumerate(label) if character in "- "):
            meanings.setdefault(label[:end], []).append(label)
    for name in set(names.values()) - set(meanings):
        meanings[name] = [label for label in names if names[label] == name]
    for last in sorted({label.split("-")[-1] for label in names} - {*meanings, *names}):
        meanings[last] = [label for label in names if label.endswith(f"-{last}")]
    exact = {label: [label] for label in names}
    meanings = exact | {word: labels for word, labels in meanings.items() if word not in exact}
    words = [wanted] if isinstance(wanted, str) else list(wanted)
    if not words:
        raise ValueError(f"name at least one {what}")
    return {label for word in words for label in meanings[checks.lookup(word, meanings, what)]}
