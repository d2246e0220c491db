"""Runs a page's examples in the working folder, and writes what each prints beneath it."""

import base64
import contextlib
import io
import os
import re
from collections.abc import Callable
from pathlib import Path

import nbclient
import nbformat

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# This page has a notebook's code, and the notebook draws its pictures.
NOTEBOOKS = {"training": ROOT / "notebooks/c_train_through_the_optimiser.ipynb"}
EXAMPLE = re.compile(r"^(```python\n(.*?)^```\n)(?:\n```text\n.*?^```\n)?", re.S | re.M)


def _in_a_new_namespace(page: Path) -> Callable[[str], str]:
    namespace = {"__name__": "__main__"}

    def printed(code: str) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(compile(code, page.name, "exec"), namespace)
        return output.getvalue()

    return printed


def _from_a_notebook(path: Path) -> Callable[[str], str]:
    """It also saves the pictures of the cells whose ids end in "-picture"."""
    notebook = nbformat.read(path, as_version=4)
    os.environ["XDG_CACHE_HOME"] = os.getcwd()
    nbclient.NotebookClient(notebook).execute()
    printed = {}
    for cell in notebook.cells:
        outputs = cell.get("outputs", ())
        text = "".join(output.get("text", "") for output in outputs)
        printed[cell.source + "\n"] = re.sub(r"^This cell took .*\n", "", text, flags=re.M)
        for output in outputs:
            if cell.id.endswith("-picture") and "image/png" in output.get("data", ()):
                name = cell.id.removesuffix("-picture") + ".png"
                Path(name).write_bytes(base64.b64decode(output.data["image/png"]))
    return printed.__getitem__


def refresh(page: Path) -> None:
    notebook = NOTEBOOKS.get(page.stem)
    printed = _from_a_notebook(notebook) if notebook else _in_a_new_namespace(page)

    def with_output(example: re.Match[str]) -> str:
        output = re.sub(r" +$", "", printed(example[2]).strip("\n"), flags=re.M)
        return f"{example[1]}\n```text\n{output}\n```\n" if output else example[1]

    page.write_text(EXAMPLE.sub(with_output, page.read_text("utf-8")), "utf-8")
