"""Tables as Markdown and LaTeX. Whatever a name contains, it stays text."""

import re
from collections.abc import Iterator, Sequence

from jaxswarm.experiments.reporting.latex import escape
from jaxswarm.experiments.reporting.pivot import Table
from jaxswarm.experiments.study.crossing import printable


def lines(table: Table) -> tuple[list[str], list[list[str]], int]:
    """The header, the rows with each published one under ours, and how many columns are labels."""
    count = table.label_count
    columns = list(zip(*(entries for _, entries in table.rows), strict=True))
    ours, theirs = ([any(e[side] for e in column) for column in columns] for side in (0, 1))
    if not any(a and b for a, b in zip(ours, theirs, strict=True)):  # each column has one source
        marks = [""] * count + [" (published)" * published for published in theirs]
        header = [name + mark for name, mark in zip(table.header, marks, strict=True)]
        rows = [[*labels, *(e.text or e.published for e in row)] for labels, row in table.rows]
        return header, rows, count
    header = [*table.header[:count], "source", *table.header[count:]]
    return header, list(_by_source(table)), count + 1


def _by_source(table: Table) -> Iterator[list[str]]:
    for labels, entries in table.rows:
        if any(entry.text for entry in entries):
            yield [*labels, "ours", *(entry.text for entry in entries)]
            labels = ("",) * len(labels)
        if any(entry.published for entry in entries):
            yield [*labels, "published", *(entry.published for entry in entries)]


def _markdown(text: str) -> str:
    text = printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # An underscore inside a word is not emphasis.
    return re.sub(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def markdown(title: str, caveats: Sequence[str], tables: Sequence[Table]) -> str:
    parts = [f"# {_markdown(title)}", *(f"**{_markdown(caveat)}**" for caveat in caveats)]
    for table in tables:
        header, rows, labels = lines(table)
        body = ["| " + " | ".join(map(_markdown, row)) + " |" for row in (header, *rows)]
        body.insert(1, "|" + "---|" * labels + "--:|" * (len(header) - labels))
        note = re.sub(r"^[+-]", r"\\\g<0>", _markdown(table.note))
        parts += [f"## {_markdown(table.title)}", note, "\n".join(body)]
    return "\n\n".join(filter(None, parts)) + "\n"


def latex(caveats: Sequence[str], tables: Sequence[Table]) -> str:
    parts = [r"% Needs \usepackage{amsmath,amssymb,booktabs,longtable}."]
    for table in tables:
        header, rows, labels = lines(table)
        head, *body = (" & ".join(map(escape, row)) + r" \\" for row in (header, *rows))
        caption = " ".join(filter(None, [f"{table.title}.", table.note, *caveats]))
        parts += [
            "",
            rf"\begin{{longtable}}{{{'l' * labels}{'r' * (len(header) - labels)}}}",
            rf"\caption{{{escape(caption)}}} \\",
            *(r"\toprule", head, r"\midrule", r"\endhead", *body, r"\bottomrule"),
            r"\end{longtable}",
        ]
    return "\n".join(parts) + "\n"
