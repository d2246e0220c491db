"""Published figures: reading their table, and the values that a printed number stands for."""

import re
from decimal import Decimal, InvalidOperation
from pathlib import Path

from jaxswarm.experiments.study import spreadsheet
from jaxswarm.experiments.study.plan import Published

_KEYS = ("experiment", "problem", "algorithm")
_JUDGED = (
    "best",
    "mean",
    "worst",
    "std",
    "mean_error",
    "mean_evals",
    "std_evals",
    "success_performance",
)
RATES = ("feasible_rate", "success_rate")


def interval(printed: str) -> tuple[float, float]:
    """One unit of the last digit to either side, because papers truncate as well as round."""
    number = Decimal(printed)
    unit = Decimal(1).scaleb(int(number.as_tuple().exponent))
    return float(number - unit), float(number + unit)


def rate(printed: str) -> float:
    """A share between 0 and 1, from "93%" or "0.93"."""
    return float(printed[:-1]) / 100 if printed.endswith("%") else float(printed)


def read_published(path: Path) -> list[Published]:
    """Read a CSV file with a row per problem and algorithm, and a column per statistic."""
    rows, separator = spreadsheet.read_rows(path, ("problem", "algorithm"))
    try:
        numbers = (_signed(text) for row in rows for name, text in row.items() if name not in _KEYS)
        mark = spreadsheet.decimal_mark(numbers, separator)
        return [_read_row(row, mark) for row in rows]
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _signed(text: str) -> str:
    """Text copied from a paper has a true minus sign, or a dash for one."""
    return re.sub("[\N{MINUS SIGN}\N{EN DASH}](?=[\\d.,])", "-", text)


def _read_row(row: dict[str, str], mark: str) -> Published:
    experiment, problem, algorithm = (row.get(name, "") for name in _KEYS)
    if not (problem and algorithm):
        raise ValueError(f"a row lacks its problem or its algorithm: {list(row.values())}")
    figures = {
        name: spreadsheet.plain_number(_signed(text), mark)
        for name, text in row.items()
        if name not in _KEYS and not (name in (*_JUDGED, *RATES) and spreadsheet.is_missing(text))
    }
    for name, text in figures.items():
        if not _is_valid(name, text):
            kind = "a rate such as 93% or 0.93" if name in RATES else "a number"
            raise ValueError(f"{name} of {algorithm} on {problem} is {text!r}, not {kind}")
    return Published(
        experiment=experiment or "main", problem=problem, algorithm=algorithm, figures=figures
    )


def _is_valid(name: str, text: str) -> bool:
    try:
        if name in RATES:
            return 0 <= rate(text) <= 1
        return name not in _JUDGED or Decimal(text.removesuffix("*")).is_finite()
    except (ValueError, InvalidOperation):
        return False
