"""Lets a user's Python file import the files beside it, while it is run and afterwards."""

import ast
import contextlib
import filecmp
import importlib.machinery
import importlib.util
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import cloudpickle

from jaxswarm.support.textfile import read_text

_FOLDERS: set[Path] = set()  # of the files that this process has run


@contextlib.contextmanager
def importable(path: Path) -> Iterator[None]:
    """The folder is searched first inside the block, and last from then on.

    There it serves imports inside functions, also in worker processes, which inherit `sys.path`,
    and hides no library from jaxswarm.
    """
    folder, known = path.resolve().parent, set(sys.modules)
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    _FOLDERS.add(folder)
    _check_imports(path, folder, set())
    # A worker on another machine could not import these, so they are sent whole.
    for name in set(sys.modules) - known:
        file = Path(getattr(sys.modules[name], "__file__", None) or "/").resolve()
        top = folder / name.partition(".")[0]
        if file == top.with_suffix(".py") or file.is_relative_to(top):
            cloudpickle.register_pickle_by_value(sys.modules[name])


def _check_imports(path: Path, folder: Path, seen: set[str]) -> None:
    """A process has one module of each name, which may not be the one in `folder`."""
    for name in sorted(_imported(path) - seen):
        seen.add(name)
        beside = importlib.machinery.PathFinder.find_spec(name, [str(folder)])
        if not (beside and beside.origin):
            continue
        own, found = Path(beside.origin), _origin(name)
        if found and not filecmp.cmp(own, found, shallow=False):
            message = f"{path} imports {name}, which gives {found} and not {own}: rename one"
            if (found.parents[1] if found.stem == "__init__" else found.parent) in _FOLDERS:
                raise ValueError(message)
            warnings.warn(message, UserWarning, stacklevel=2)
        _check_imports(own, folder, seen)


def _imported(path: Path) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(read_text(path))))
    except (SyntaxError, ValueError):  # compiled, or at fault: the import itself will tell
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [n.module or "" for n in nodes if isinstance(n, ast.ImportFrom) and not n.level]
    return {name.partition(".")[0] for name in names}


def _origin(name: str) -> Path | None:
    with contextlib.suppress(ValueError):  # a module that was made by hand
        spec = importlib.util.find_spec(name)
        if spec and spec.origin and Path(spec.origin).is_file():
            return Path(spec.origin)
    return None
