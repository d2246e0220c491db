"""Saving a job under way, and resuming it. docs/running.md describes the format."""

import json
import os
import time
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxswarm.run import identity
from jaxswarm.run.driver import Driver
from jaxswarm.run.job import Job
from jaxswarm.run.ledger import Ledger
from jaxswarm.run.recheck import changed_answer
from jaxswarm.support import storage

FORMAT, VERSION = "jaxswarm checkpoint", 1
_SECONDS_BETWEEN_SAVES = 1.0
_LARGEST_SHARE_OF_TIME = 0.05
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, NotImplementedError)


def _describe(job: Job) -> dict[str, Any]:
    described = {
        # Probing a simulator would cost evaluations; it is checked on resuming instead.
        "problem": identity.describe_problem(job.problem, probe=job.problem.traceable),
        "traceable": job.problem.traceable,
        "algorithm": identity.describe_algorithm(job.algorithms),
        "x0": None if job.x0 is None else job.x0.tolist(),
        "history": job.history.tolist(),
    }
    options = ("runs", "max_evals", "seed", "target", "stall", "keep_positions", "precision")
    return json.loads(json.dumps(described | {name: getattr(job, name) for name in options}))


def _names(runs: Any, tile: int) -> list[str]:
    paths = [path for path, _ in jax.tree_util.tree_leaves_with_path(runs)]
    return [f"tile{tile}/{jax.tree_util.keystr(path).lstrip('.')}" for path in paths]


class Checkpoint:
    """The file at `path`, for one job."""

    def __init__(self, path: str | os.PathLike[str], job: Job) -> None:
        self.path, self.job = Path(path).expanduser(), job
        if self.path.is_dir():
            raise ValueError(f"checkpoint must name a file, and {self.path} is a folder")
        self.description = _describe(job)
        self._due = 0.0

    def open(self, ledger: Ledger) -> Driver:
        """A driver that continues the stored job, or that starts it if there is no file."""
        if not self.path.exists():
            driver = Driver(self.job, ledger)
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._write(driver)  # a path that cannot be written fails now, not hours later
            return driver
        header, arrays = self._read()
        self._refuse_if(identity.differences(header["job"], self.description))
        stored = {
            n.removeprefix("ledger/"): a for n, a in arrays.items() if n.startswith("ledger/")
        }
        for name, empty in ledger.arrays.items():
            if name not in stored or stored[name].shape != empty.shape:
                raise self._damaged(f"{name} is missing or has the wrong shape")
        ledger.arrays.update(stored)
        storage.remove_leftovers(self.path)
        x, fun, violation = (stored[name] for name in ("x", "fun", "violation"))
        searched_in = self.job.precision if self.job.problem.traceable else "float64"
        if change := changed_answer(self.job.judged, x, fun, violation, searched_in):
            self._refuse_if([f"problem functions: {change}"])
        # The stored tile size keeps the rounding, and so the results, of an unbroken run.
        driver = Driver(self.job, ledger, header["tile"])
        for index, tile in enumerate(driver.tiles):
            if stored["active"][tile.lanes].any() and stored["evals"][tile.lanes].any():
                template = driver.program.template(stored)
                shapes, structure = jax.tree.flatten(template)
                for name, shape in zip(_names(template, index), shapes, strict=True):
                    if name not in arrays or arrays[name].shape != shape.shape:
                        raise self._damaged(f"{name} is missing or has the wrong shape")
                tile.runs = jax.tree.unflatten(
                    structure, [arrays[name] for name in _names(template, index)]
                )
        return driver

    def save(self, driver: Driver, *, now: bool) -> None:
        """Save if it is time to. A failure only warns: the job's results matter more."""
        began = time.monotonic()
        if not now and began < self._due:
            return
        try:
            self._write(driver)
        except OSError as error:
            message = f"could not save the checkpoint, whose last version is intact: {error}"
            warnings.warn(message, RuntimeWarning, stacklevel=4)
        ended = time.monotonic()
        self._due = ended + max(_SECONDS_BETWEEN_SAVES, (ended - began) / _LARGEST_SHARE_OF_TIME)

    def _write(self, driver: Driver) -> None:
        if self.path.exists():  # another process may have taken the path meanwhile
            self._refuse_if(
                identity.differences(self._read(header_only=True)[0]["job"], self.description)
            )
        header = {"format": FORMAT, "version": VERSION, "tile": driver.program.tile}
        text = json.dumps(header | {"job": self.description})
        arrays: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8)}
        arrays |= {f"ledger/{name}": array for name, array in driver.ledger.arrays.items()}
        for index, tile in enumerate(driver.tiles):
            arrays |= zip(_names(tile.runs, index), jax.tree.leaves(tile.runs), strict=True)
        with storage.replacing(self.path) as file:
            np.savez(file, **arrays)

    def _read(self, header_only: bool = False) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        with open(self.path, "rb") as file:
            try:
                archive = np.lib.npyio.NpzFile(file, allow_pickle=False)
                header = json.loads(archive["header"].tobytes())
                ours = header["format"] == FORMAT
                version = int(header["version"])
                arrays = {} if header_only else {name: archive[name] for name in archive.files}
            except (*_DAMAGE, OSError, TypeError, RuntimeError) as error:
                raise self._damaged(str(error)) from error
        if ours and version > VERSION:
            raise ValueError(f"{self.path} has format version {version}: it needs a newer jaxswarm")
        if not ours or not {"job", "tile"} <= header.keys():
            raise self._damaged("its header is not a checkpoint's")
        return header, arrays

    def _refuse_if(self, differences: list[str]) -> None:
        if differences:
            raise ValueError(
                f"the checkpoint {self.path} belongs to another job ({'; '.join(differences)}). "
                "It is untouched: restore those settings, or choose another path."
            )

    def _damaged(self, cause: str) -> ValueError:
        return ValueError(
            f"{self.path} is damaged or is not a jaxswarm checkpoint ({cause}). "
            "It is untouched: delete it to start again, or choose another path."
        )
