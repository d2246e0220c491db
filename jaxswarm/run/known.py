"""Evaluations that are paid for already: reading them from a call log or from arrays."""

import os
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxswarm.problem import Problem
from jaxswarm.problem.functions.untraced import Sizes, inequalities, split, told_rows
from jaxswarm.run.evaluating import fun_and_violation
from jaxswarm.support import spreadsheet

# A spreadsheet saves numbers as it shows them. So a variable may miss a bound or a listed value by
# this share of its size, and a value the function's by this share of its size or of its spread.
ROUNDED_POINT, ROUNDED_VALUE = 1e-6, 5e-3
_ROUNDINGS_INSIDE = 10  # one row's error says only roughly what another's may be
NO_SEED = -1.0
_LISTED_ROWS = 5


class Known(NamedTuple):
    """Best first. A failed call has NaN."""

    points: np.ndarray
    seeds: np.ndarray
    values: np.ndarray  # the objectives, inequalities and equalities
    sizes: Sizes
    best_row: str  # as the user would look it up

    def disagreement(self, found: np.ndarray) -> str | None:
        """With the function's values at the best point, in words."""
        given = self.values[0]
        usable = self.values[np.isfinite(self.values).all(axis=1)]
        spread = np.median(np.abs(usable - np.median(usable, axis=0)), axis=0)
        slack = ROUNDED_VALUE * (np.abs(given) + spread)
        wrong = np.flatnonzero(~(np.abs(found - given) <= slack))
        if not len(wrong):
            return None
        name = value_names(len(given) - sum(self.sizes), self.sizes)[wrong[0]]
        return (
            f"known: {self.best_row}, the best, has {given[wrong[0]]:.10g} for {name}, but the "
            f"function gives {found[wrong[0]]:.10g} there. The rows are of another problem, or "
            "have lost too many digits"
        )

    def further_inside(self, x: np.ndarray, found: np.ndarray) -> np.ndarray | None:
        """If rounding has put the row at `x` outside an inequality, where the function has the
        values `found`: the best point that lies too far inside for that."""
        ineq, missed = split(self.values, self.sizes)[1], split(found, self.sizes)[1]
        given = ineq[np.abs(self.points - x).sum(axis=1).argmin()]
        if (missed <= 0).all() or not (given <= 0).all():
            return None
        is_inside = (ineq <= -_ROUNDINGS_INSIDE * np.abs(missed - given)).all(axis=1)
        return self.points[is_inside.argmax()] if is_inside.any() else None

    def require_sizes(self, sizes: Sizes) -> None:
        if sizes != self.sizes:
            raise ValueError(
                f"known has {self.sizes[0]} inequalities and {self.sizes[1]} equalities, but the "
                f"problem has {sizes[0]} and {sizes[1]}. A file needs a column for each, headed "
                'ineq[0], eq[0] and so on, and arrays go in a dict of "fun", "ineq" and "eq"'
            )


def value_names(objectives: int, sizes: Sizes) -> list[str]:
    """As a log's columns are headed."""
    counts = {"fun": objectives, "ineq": sizes[0], "eq": sizes[1]}
    names = [f"{role}[{index}]" for role, count in counts.items() for index in range(count)]
    return ["fun", *names[1:]] if objectives == 1 else names


def read_known(given: Any, problem: Problem) -> Known | None:
    """None if no row has usable values."""
    if isinstance(given, str | os.PathLike):
        points, seeds, values, sizes, names = _from_log(Path(given).expanduser(), problem)
    elif isinstance(given, tuple | list) and len(given) == 2:
        points, values, sizes = _from_arrays(given[0], given[1], problem)
        seeds = np.full(len(points), NO_SEED)
        names = [f"row {index} (counted from 0)" for index in range(len(points))]
    else:
        raise TypeError(
            f"known must be a CSV file's path, or (points, values); got a {type(given).__name__}"
        )
    points = _allowed(points, problem, names)
    fun, violation = fun_and_violation(problem, split(values, sizes))
    order = np.lexsort((fun, violation))
    if problem.relaxable:  # whose log has points between the allowed values
        order = order[problem._discrete.allows(points[order])]
    if problem.keep_feasible and len(order):  # a row outside must not be called
        order = order[(inequalities(problem)(points[order]) <= 0).all(axis=1)]
    if not np.isfinite(fun[order]).any():
        return None
    return Known(points[order], seeds[order], values[order], sizes, names[order[0]])


def _from_arrays(points: Any, values: Any, problem: Problem) -> tuple[Any, Any, Sizes]:
    if hasattr(points, "columns") and not problem._layout.is_vector:  # a data frame
        points = {name: np.asarray(points[name]) for name in points.columns}
    if not len(points):
        return np.zeros((0, problem.dim)), np.zeros((0, problem.objectives)), (0, 0)
    flat = np.array(problem.flatten(points, "known's points"), float).reshape(-1, problem.dim)
    if isinstance(values, list | tuple) and values and isinstance(values[0], Mapping):
        values = {role: [each.get(role) for each in values] for role in values[0]}
    columns = values if isinstance(values, Mapping) else {"fun": values}
    try:
        given = (columns.get(role) for role in ("fun", "ineq", "eq"))
        return flat, *told_rows((len(flat), problem.objectives), np, *given)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f'known: the values are numbers, or a dict of "fun", "ineq" and "eq": {error}'
        ) from None


def _plain(heading: str) -> str:
    """x['width'][2] may also be headed width[2], and x[0] be headed x0."""
    return re.sub(r"""[\s'"‘’“”]""", "", heading).casefold()


def _column(header: list[str], label: str) -> int | None:
    short = re.sub(r"^x\['([^']*)'\]|^x\.", r"\1", label), re.sub(r"^x\[(\d+)\]$", r"x\1", label)
    for names, spelt in ((header, str), (list(map(_plain, header)), _plain)):
        for name in (spelt(name) for name in (label, *short) if spelt(name) in names):
            return names.index(name)
    return None


def _from_log(path: Path, problem: Problem) -> tuple[Any, Any, Any, Sizes, list[str]]:
    labels = [*map(problem._layout.label, range(problem.dim))]
    labels += value_names(problem.objectives, (0, 0))
    tests = [
        lambda cells, n=name: _column(cells, n) is not None for name in (labels[-1], labels[0])
    ]
    table = spreadsheet.find_table(path, tests)
    header = [c + "[0]" * (_plain(c) in ("ineq", "eq")) for c in table.header] if table else []
    for label in (label for label in labels if _column(header, label) is None):
        raise ValueError(f"known: {path} has no column {label}, so it is no log of this problem")
    assert table is not None
    for cell in (c for c in header if re.match(r"x\[", c) and _plain(c) not in map(_plain, labels)):
        raise ValueError(f"known: {path} has a column {cell}, and the problem has no such variable")
    ineq, eq = (sum(bool(re.match(rf"{r}\[", _plain(c))) for c in header) for r in ("ineq", "eq"))
    labels = labels[: problem.dim] + value_names(problem.objectives, (ineq, eq))
    labels += ["seed"] * (problem.stochastic and _column(header, "seed") is not None)
    columns = [_column(header, label) for label in labels]
    if None in columns:
        raise ValueError(f"known: {path} has no column {labels[columns.index(None)]}")
    cells = [[row[column or 0] for column in columns] for row in table.rows]
    texts, numeric = problem._categories.cells, np.arange(len(labels))
    numbers = (row[index] for row in cells for index in numeric if index not in texts)
    try:
        mark = spreadsheet.decimal_mark(numbers, table.separator)
    except ValueError as error:
        raise ValueError(f"known: {path}: {error}") from None
    names, found = [f"row {number} of {path}" for number in table.numbers], []
    for name, row in zip(names, cells, strict=True):
        try:
            found.append([_cell(c, mark, texts.get(i), labels[i]) for i, c in enumerate(row)])
        except ValueError as error:
            raise ValueError(f"known: {name}: {error}") from None
    numbered = np.reshape(found, (-1, len(labels)))
    if labels[-1] != "seed":
        numbered = np.column_stack([numbered, np.full(len(numbered), NO_SEED)])
    seeds = np.nan_to_num(numbered[:, -1], nan=NO_SEED)
    return numbered[:, : problem.dim], seeds, numbered[:, problem.dim : -1], (ineq, eq), names


def _cell(cell: str, mark: str, choices: list[str] | None, label: str) -> float:
    def number(text: str) -> float:
        return float(spreadsheet.plain_number(text.replace("\N{MINUS SIGN}", "-"), mark))

    def loosely(text: str) -> Any:
        """A spreadsheet drops an apostrophe, and writes TRUE, and 1 for 1.0."""
        text = unicodedata.normalize("NFKC", text)
        try:
            return number(text)
        except ValueError:
            return text.strip().removeprefix("'").casefold()

    if choices is None:
        try:
            return np.nan if spreadsheet.is_missing(cell) else number(cell)
        except ValueError:
            raise ValueError(f"{label} is {cell!r}, which is not a number") from None
    if cell in choices:
        return choices.index(cell)
    alike = [place for place, choice in enumerate(choices) if loosely(choice) == loosely(cell)]
    if len(alike) != 1:
        raise ValueError(f"{label} is {cell!r}, which is not among its choices {choices[:20]}")
    return alike[0]


def _allowed(points: np.ndarray, problem: Problem, names: list[str]) -> np.ndarray:
    """The points, with what rounding has moved off a bound or an allowed value put back."""
    nearest = np.clip(points, problem.lower, problem.upper)
    if not problem.relaxable:
        nearest = np.where(problem.integrality, np.round(nearest) + 0.0, nearest)
        for index, listed in problem._discrete.choices:
            values = np.array(listed, float)
            nearest[:, index] = values[
                np.searchsorted((values[1:] + values[:-1]) / 2, points[:, index])
            ]
    with np.errstate(invalid="ignore"):
        wrong = ~(np.abs(nearest - points) <= ROUNDED_POINT * np.abs(nearest))
    if len(rows := np.flatnonzero(wrong.any(axis=1))):
        index = int(np.argmax(wrong[rows[0]]))
        value, low, high = points[rows[0], index], problem.lower[index], problem.upper[index]
        fault = (
            "not an allowed value" if low <= value <= high else f"not within [{low:g}, {high:g}]"
        )
        others = ", ".join(names[row].split()[1] for row in rows[1 : 1 + _LISTED_ROWS])
        others += ", ..." * (len(rows) > 1 + _LISTED_ROWS)
        raise ValueError(
            f"known: {names[rows[0]]} does not fit the problem: {problem._layout.label(index)} is "
            + ("missing" if np.isnan(value) else f"{value:g}, {fault}")
            + f". Nor do {len(rows) - 1} more, from row {others}" * (len(rows) > 1)
        )
    return nearest
