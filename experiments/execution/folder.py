"""A result folder: study.json says what it holds, and cells/ has a file per finished cell."""

import contextlib
import dataclasses
import json
import re
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock

from jaxswarm.experiments.execution import record
from jaxswarm.experiments.execution.provenance import (
    continuing,
    definition,
    difference,
    digest,
    edits,
    redesigned,
)
from jaxswarm.experiments.execution.record import Record
from jaxswarm.experiments.study import validation
from jaxswarm.experiments.study.plan import Cell, Key, Plan
from jaxswarm.support.storage import write_atomic

FORMAT = 3
_KIND = "jaxswarm study"
OUTPUTS = (
    *("runs.csv", "summary.csv", "causes.csv", "tables.md", "tables.tex"),
    *("environment.json", "report.html", "figures", "journal.tex", "iohanalyzer.zip"),
)
_JOIN_SECONDS = 120


def file_stem(*names: str) -> str:
    """A file name that is safe on every system, and distinct for distinct names."""
    readable = "_".join(re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40] for name in names)
    return f"{readable}_{digest(names)[:10]}"


def _fingerprint(plan: Plan, cell: Cell) -> str:
    return digest([cell.key, definition(plan, cell)])


def _manifest(plan: Plan) -> bytes:
    content = plan.model_dump()
    stored = {"kind": _KIND, "format": FORMAT, "checksum": digest(content), "plan": content}
    return json.dumps(stored, indent=1).encode()


class Folder:
    """`recheck` says how stored cells differ from what their problems give now, if they do."""

    def __init__(
        self, path: Path, recheck: Callable[[dict[Key, Record]], str | None] = lambda _: None
    ) -> None:
        self.path, self._recheck = path, recheck
        self._manifest = path / "study.json"
        self._cells = path / "cells"

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes out. The system frees the lock if this one is killed."""
        lock = filelock.FileLock(self.path / ".lock")
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise ValueError(
                f"{self.path} is in use by another process; wait for it, or choose another folder"
            ) from None
        try:
            yield
        finally:
            lock.release()

    @contextlib.contextmanager
    def claimed(self, plan: Plan) -> Iterator[Plan]:
        """Hold the folder for `plan`, or refuse it untouched if it holds something else."""
        if self.path.exists() and not self.path.is_dir():
            raise ValueError(f"{self.path} is a file; the results need a folder")
        self._accept(plan)
        self.path.mkdir(parents=True, exist_ok=True)
        with self.locked():
            plan = self._accept(plan)  # another process may have been here since
            self._refuse_if(self._recheck(self.load_all(plan)))
            self._set_aside_edited(plan)
            if names := redesigned(plan):
                message = (
                    f"{self.path} was begun with an earlier design of {', '.join(names)}. Its "
                    "stored runs are kept, and any others are made by today's. To have today's "
                    "alone, choose another folder"
                )
                warnings.warn(message, UserWarning, stacklevel=4)
            text = _manifest(plan)
            if not self._manifest.exists() or self._manifest.read_bytes() != text:
                write_atomic(self._manifest, text)
            self._cells.mkdir(exist_ok=True)
            yield plan

    def stored_plan(self) -> Plan | None:
        """That of the cells that it holds, if any."""
        has_cells = self._manifest.is_file() and any(self._cells.glob("*.npz"))
        return self.read_plan() if has_cells else None

    def _set_aside_edited(self, plan: Plan) -> None:
        """The runs of an algorithm that has been edited move to a result folder within this one."""
        stored = self.stored_plan()
        edited = edits(stored, plan, "algorithm") if stored else {}
        if stored and (cells := [c for c in stored.cells if c.key in edited and self.has(c)]):
            earlier = Folder(self.path / "earlier" / digest(stored.model_dump())[:10])
            earlier._cells.mkdir(parents=True, exist_ok=True)
            write_atomic(earlier._manifest, self._manifest.read_bytes())
            for cell in cells:
                self._file(cell).replace(earlier._file(cell))
            causes = "; ".join(dict.fromkeys(edited[cell.key] for cell in cells))
            message = f"{causes}. It is run again, and its old cells are kept in {earlier.path}"
            warnings.warn(message, UserWarning, stacklevel=6)

    def join(self, plan: Plan) -> Plan:
        """Wait until the first host has claimed the folder for the same plan."""
        deadline = time.monotonic() + _JOIN_SECONDS
        while not self._cells.exists() or self._awaits_another(plan):
            self._accept(plan)
            if time.monotonic() > deadline:
                raise ValueError(
                    f"the first host has not set up this study in {self.path}: all hosts must "
                    "run the same command, with the folder on a file system that they share"
                )
            time.sleep(0.1)
        return self._accept(plan)

    def _awaits_another(self, plan: Plan) -> bool:
        stored = self.read_plan()
        return bool(difference(stored, plan) or edits(stored, plan, "algorithm"))

    def _accept(self, plan: Plan) -> Plan:
        """The plan to go on with, unless the folder holds something else."""
        if not self._manifest.exists():
            # The manifest is written first, so it is looked for again after the others.
            found = [name for name in (*OUTPUTS, "cells") if (self.path / name).exists()]
            if found and not self._manifest.exists():
                raise ValueError(
                    f"{self.path} has {found[0]} but no study.json, so it is not this study's "
                    "folder; choose another"
                )
            return plan
        stored = self.read_plan()
        if (reason := difference(stored, plan)) is None:
            changed = edits(stored, plan, "problem", not all(map(self.has, stored.cells)))
            if (reason := next(iter(changed.values()), None)) is None:
                return continuing(stored, plan)
        # A study that failed before its first cell leaves nothing to lose.
        if any([*self._cells.glob("*.npz"), *self.path.glob("runs.csv")]):
            self._refuse_if(reason)
        return plan

    def _refuse_if(self, reason: str | None) -> None:
        if reason:
            raise ValueError(
                f"{self.path} holds the results of another study ({reason}). "
                "Choose another folder, or delete this one"
            )

    def read_plan(self) -> Plan:
        if not self._manifest.is_file():
            raise ValueError(f"{self.path} is not a result folder: it has no study.json")
        try:
            stored = json.loads(self._manifest.read_bytes())
            if stored["kind"] != _KIND:
                raise KeyError("kind")
            if stored["format"] <= FORMAT:
                if stored["checksum"] != digest(stored["plan"]):
                    raise ValueError("checksum")
                return validation.read(Plan, stored["plan"])
        except (ValueError, KeyError, TypeError, RecursionError):
            raise ValueError(f"{self._manifest} is damaged, or jaxswarm did not write it") from None
        raise ValueError(
            f"{self._manifest} has format {stored['format']}, which needs a newer jaxswarm"
        )

    def _file(self, cell: Cell) -> Path:
        return self._cells / f"{file_stem(*cell.key)}.npz"

    def has(self, cell: Cell) -> bool:
        return self._file(cell).exists()

    def save(self, plan: Plan, cell: Cell, found: Record) -> None:
        about = found.about | {"cell": _fingerprint(plan, cell)}
        write_atomic(self._file(cell), record.encode(dataclasses.replace(found, about=about)))

    def load(self, plan: Plan, cell: Cell) -> Record:
        file = self._file(cell)
        content = file.read_bytes()
        remedy = "delete it and run the study again to recompute that cell"
        try:
            found = record.decode(content)
        except record.NewerFormat as error:
            raise ValueError(f"{file} {error}") from None
        except Exception:  # zipfile, zlib and NumPy each have errors of their own
            raise ValueError(f"{file} is damaged; {remedy}") from None
        if found.about.get("cell") != _fingerprint(plan, cell):
            raise ValueError(f"{file} belongs to another study or cell; {remedy}")
        return found

    def load_all(self, plan: Plan) -> dict[Key, Record]:
        """The cells that are finished."""
        return {cell.key: self.load(plan, cell) for cell in plan.cells if self.has(cell)}
