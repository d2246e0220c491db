"""The files that a study writes beside its cells: CSV, Markdown, LaTeX, figures and HTML."""

import base64
import json
from pathlib import Path
from typing import Any

import jinja2

from jaxswarm.experiments.reporting import csvfiles, figures, tables, text
from jaxswarm.experiments.statistics.analysis import Analysis
from jaxswarm.support.storage import write_atomic


def write(analysis: Analysis, folder: Path) -> None:
    # The numbers go first, so that they survive any trouble with a figure.
    write_atomic(folder / "runs.csv", csvfiles.runs(analysis).encode())
    write_atomic(folder / "summary.csv", csvfiles.summary(analysis).encode())
    environment = _environment(analysis)
    write_atomic(folder / "environment.json", json.dumps(environment, indent=1).encode())

    plan, shown, caveats = analysis.plan, tables.all_tables(analysis), analysis.caveats()
    write_atomic(folder / "tables.md", text.markdown(plan.title, caveats, shown).encode())
    write_atomic(folder / "tables.tex", text.latex(caveats, shown).encode())

    drawn = figures.all_figures(analysis)
    (folder / "figures").mkdir(exist_ok=True)
    for figure in drawn:
        write_atomic(folder / "figures" / figure.file, figure.svg)

    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["base64"] = lambda content: base64.b64encode(content).decode()
    protocol = dict.fromkeys(f"{c.runs} runs of {c.max_evals:,} evaluations" for c in plan.cells)
    page = templates.get_template("report.html").render(
        plan=plan,
        protocol=protocol,
        caveats=caveats,
        tables=shown,
        figures=drawn,
        environment=environment,
    )
    write_atomic(folder / "report.html", page.encode())


def _environment(analysis: Analysis) -> dict[str, Any]:
    """Where the cells were computed, which after a resumption may be several places."""
    machines: dict[str, dict[str, Any]] = {}
    for cell in analysis.cells:
        machine = analysis.records[cell.key].about["machine"]
        machines.setdefault(json.dumps(machine), machine | {"cells": 0})["cells"] += 1
    plan = analysis.plan
    return {
        "format": 1,
        "seed": plan.seed,
        "precision": plan.precision,
        "machines": [*machines.values()],
    }
