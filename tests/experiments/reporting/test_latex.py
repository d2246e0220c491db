import shutil
import subprocess

import pytest

from jaxswarm.experiments import Study
from jaxswarm.experiments.reporting import tables, text
from jaxswarm.experiments.reporting.latex import escape
from jaxswarm.experiments.statistics.analysis import Analysis


def test_symbols_become_commands():
    assert escape("ω ≤ 10² µm, é--橋") == (
        r"$\omega$ $\leq$ 10\textsuperscript{2} $\mu$m, \'{e}-{}-{[}U+6A4B]"
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_tables_compile_whatever_the_names_hold(tmp_path, make_record):
    characters = "".join(map(chr, [*range(33, 0x500), *range(0x2010, 0x2300), 0x1F600]))
    names = ["ω ≤ 1", "[x]", "*", *(characters[i : i + 60] for i in range(0, len(characters), 60))]
    study = Study({"ω ≤ 1": "g08"}, dict.fromkeys(names, "pso-ring"), runs=2)
    records = {cell.key: make_record([-0.05, -0.06]) for cell in study._plan.cells}
    body = text.latex(["≥"], tables.all_tables(Analysis(study._plan, records)))
    needs = body.partition("\n")[0].removeprefix("% Needs ").removesuffix(".")
    source = f"\\documentclass{{article}}{needs}\\begin{{document}}\n{body}\\end{{document}}"
    (tmp_path / "paper.tex").write_text(source, "ascii")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1000:]
