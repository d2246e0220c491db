"""How a command ends when something goes wrong: a short message and a non-zero exit."""

import contextlib
import functools
import os
import sys
import sysconfig
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import typer

import jaxswarm


def plainly(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command. Setting JAXSWARM_TRACEBACK=1 adds the traceback."""

    @functools.wraps(command)
    def wrapped(*args: Any, **kwargs: Any) -> None:
        try:
            command(*args, **kwargs)
            sys.stdout.flush()
        except BrokenPipeError:  # as under `| head`, which Typer ends quietly
            raise
        except KeyboardInterrupt as error:
            _end("interrupted", error, 130)
        except Exception as error:
            _end(f"error: {_describe(error)}", error, 1)

    return wrapped


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    experiments = Path(__file__).parents[1]
    ours = (Path(jaxswarm.__file__).parent, experiments, experiments.parent.resolve() / "problems")
    libraries = (*ours, *map(Path, sysconfig.get_paths().values()))
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith("<")
        and not any(Path(frame.filename).is_relative_to(folder) for folder in libraries)
    ]
    if frames:  # in the user's own code
        return f"{type(error).__name__} in {frames[-1].filename}, line {frames[-1].lineno}: {error}"
    return (
        str(error)
        if isinstance(error, ValueError | TypeError)
        else f"{type(error).__name__}: {error}"
    )


def _end(message: str, error: BaseException, code: int) -> NoReturn:
    from jaxswarm.experiments.study.crossing import printable

    if os.environ.get("JAXSWARM_TRACEBACK"):
        traceback.print_exception(error)
    notes = [note for note in getattr(error, "__notes__", ()) if "JAX_TRACEBACK" not in note]
    for line in "\n".join([message, *notes]).split("\n"):
        print(printable(line), file=sys.stderr)
    raise typer.Exit(code)


def exit_now(code: int) -> NoReturn:
    """End the process without waiting for compilations under way, or for other hosts."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    os._exit(code)
