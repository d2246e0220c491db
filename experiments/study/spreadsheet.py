"""Reading a table as spreadsheets save it: any separator, a title on top, and local numbers."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from jaxswarm.support.textfile import read_text

_SEPARATORS = ",;\t|"
_MISSING = {"", "-", "--", "–", "—", "n/a", "n.a.", "na", "#n/a", "nan", "null", "none"}
_GROUPING = r"[ '’\xa0\u2009\u202f]"


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:{grouping}|{_GROUPING})\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][+-]?\d+)?\s?[%*]?")


_PATTERNS = {".": _number_pattern(r"\.", ","), ",": _number_pattern(",", r"\.")}


def read_rows(path: Path, required: Collection[str]) -> tuple[list[dict[str, str]], str]:
    """The rows below the first line that names the `required` columns, and the separator.

    Columns get lower-case names with underscores. Empty cells are left out.
    """
    lines = read_text(path, legacy="cp1252").splitlines(keepends=True)
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    try:
        for index, line in enumerate(lines):
            for separator in _SEPARATORS:
                header = [_column_name(cell) for cell in next(_cells([line], separator))]
                if set(required) <= set(header):
                    rows = (_row(header, cells) for cells in _cells(lines[index + 1 :], separator))
                    return [row for row in rows if row], separator
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None
    raise ValueError(f"{path}: a line must name the columns, among them {' and '.join(required)}")


def _cells(lines: list[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")


def _column_name(cell: str) -> str:
    return "_".join(cell.lower().split())


def _row(header: list[str], cells: list[str]) -> dict[str, str]:
    if [_column_name(cell) for cell in cells] == header:  # repeated on each printed page
        return {}
    row = {}
    for name, cell in zip(header + [""] * len(cells), cells, strict=False):
        if cell.strip() and not name:
            raise ValueError(f"a row has more fields than there are named columns: {cells}")
        if cell.strip() and name in row:
            raise ValueError(f"two columns are called {name}")
        if cell.strip():
            row[name] = cell.strip()
    return row


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def decimal_mark(cells: Iterable[str], separator: str) -> str:
    """The mark that the numbers of a table use, judged by those that can be read only one way."""
    evidence: dict[str, str] = {}
    doubtful = None
    for cell in cells:
        readings = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
        if len(readings) == 1:
            evidence.setdefault(readings[0], cell)
        elif readings and "," in cell:
            doubtful = cell
    if len(evidence) > 1:
        raise ValueError(
            f"decimal points and commas are mixed: {evidence['.']!r}, {evidence[',']!r}"
        )
    if not evidence and doubtful and separator != ",":
        raise ValueError(f"the comma in {doubtful!r} may mark decimals or thousands: use a point")
    return next(iter(evidence), ".")


def plain_number(cell: str, mark: str) -> str:
    """A number with a decimal point and no grouping, and with all of its digits. Text stays."""
    if not _PATTERNS[mark].fullmatch(cell):
        return cell
    grouping = "," if mark == "." else r"\."
    return re.sub(f"{grouping}|{_GROUPING}", "", cell).replace(mark, ".")
