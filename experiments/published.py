"""Published figures: reading their table, and the values that a printed number stands for."""

import csv
import io
from decimal import Decimal, InvalidOperation
from pathlib import Path

from jaxswarm.experiments.plan import Published
from jaxswarm.textfile import read_text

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
    lines = io.StringIO(read_text(path), newline=None)
    reader = csv.DictReader(line for line in lines if line.strip() and not line.startswith("#"))
    reader.fieldnames = [name.strip().lower() for name in reader.fieldnames or []]
    if not {"problem", "algorithm"} <= set(reader.fieldnames):
        raise ValueError(
            f"{path}: the first line must name the columns, with commas between them, and "
            "among them `problem` and `algorithm`"
        )
    rows = []
    for row in reader:
        if None in row:
            raise ValueError(f"{path}: the row of {row['problem']} has more fields than columns")
        figures = {name: text.strip() for name, text in row.items() if text and text.strip()}
        if not figures:
            continue
        experiment, problem, algorithm = (figures.pop(name, "") for name in _KEYS)
        for name, text in figures.items():
            if not _is_valid(name, text):
                kind = "a rate such as 93% or 0.93" if name in RATES else "a number"
                raise ValueError(
                    f"{path}: {name} of {algorithm} on {problem} is {text!r}, not {kind}"
                )
        rows.append(
            Published(
                experiment=experiment or "main",
                problem=problem,
                algorithm=algorithm,
                figures=figures,
            )
        )
    return rows


def _is_valid(name: str, text: str) -> bool:
    try:
        if name in RATES:
            return 0 <= rate(text) <= 1
        return name not in _JUDGED or Decimal(text.removesuffix("*")).is_finite()
    except (ValueError, InvalidOperation):
        return False
