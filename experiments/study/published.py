"""Published figures: reading their table, and the values that a printed number stands for."""

import csv
import io
from decimal import Decimal, InvalidOperation
from pathlib import Path

from jaxswarm.experiments.study.plan import Published
from jaxswarm.support.textfile import read_text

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
    text = io.StringIO(read_text(path))
    lines = [line for line in text if line.strip() and not line.startswith("#")]
    reader = csv.DictReader(lines, delimiter=max(",;\t", key="".join(lines[:1]).count))
    try:
        reader.fieldnames = ["_".join(name.lower().split()) for name in reader.fieldnames or []]
        if not {"problem", "algorithm"} <= set(reader.fieldnames):
            raise ValueError(
                "the first line must name the columns, among them problem and algorithm"
            )
        return [row for row in map(_read_row, reader) if row is not None]
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def _read_row(row: dict[str, str]) -> Published | None:
    if None in row:
        raise ValueError(f"the row of {row['problem']} has more fields than there are columns")
    figures = {name: text.strip() for name, text in row.items() if text and text.strip()}
    if not figures:
        return None
    experiment, problem, algorithm = (figures.pop(name, "") for name in _KEYS)
    if not (problem and algorithm):
        raise ValueError(f"a row lacks its problem or its algorithm: {list(row.values())}")
    # Text copied from a paper has a true minus sign.
    figures = {name: text.replace("\N{MINUS SIGN}", "-") for name, text in figures.items()}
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
