"""Redraws the manual's pictures, and rewrites the output beneath each example: `make pictures`.

Names of pages or pictures, as arguments, confine it to those.
"""

import contextlib
import sys
import tempfile
from pathlib import Path

import diagrams
import examples
import matplotlib
from PIL import Image, ImageSequence

FOLDER = Path(__file__).parent
COLOURS = 64  # enough for lines, and a third of the size


def store(path: Path) -> None:
    """Copy a picture into this folder, in few colours."""
    picture = Image.open(path)
    frames = [frame.convert("RGB") for frame in ImageSequence.Iterator(picture)]
    palette = frames[0].quantize(COLOURS, Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    moving = {"save_all": True, "append_images": rest, "loop": 0} if rest else {}
    first.save(FOLDER / path.name, optimize=True, **moving)


def main(names: list[str]) -> None:
    matplotlib.use("agg")
    matplotlib.rcParams["figure.figsize"] = (5.6, 3.6)
    tasks = [(draw.__name__, draw) for draw in diagrams.ALL]
    tasks += [(page.stem, lambda page=page: examples.refresh(page)) for page in examples.PAGES]
    if unknown := set(names) - {name for name, _ in tasks}:
        raise SystemExit(f"no page or picture is called {', '.join(unknown)}")
    shown = "".join(page.read_text("utf-8") for page in examples.PAGES)
    for name, task in tasks:
        if names and name not in names:
            continue
        print(name, flush=True)
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            task()
            for path in Path().iterdir():
                if f"pictures/{path.name})" in shown:
                    store(path)


if __name__ == "__main__":
    main(sys.argv[1:])
