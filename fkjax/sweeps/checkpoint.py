"""The folder that holds the finished part of a sweep. docs/sweeps.md gives its format."""

import contextlib
import io
import json
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fkjax.errors import InputError
from fkjax.runtime.files import atomic, write_text
from fkjax.solver.methods import METHODS
from fkjax.sweeps import legacy, revisions
from fkjax.sweeps.ensemble import ErrorControl, Results
from fkjax.sweeps.identity import Task, identity

FORMAT = 2
RECORD = "sweep.json"
PREFIX = "sweep-chunk-"


class Record(NamedTuple):
    """What is settled before the first member is solved. It never changes afterwards."""

    control: ErrorControl
    chunk: int  # members in each
    warnings: list[str]
    revision: int  # of the results, when the sweep was begun
    tag: str  # in the names of the chunks, so that none of another run is read

    def to_json(self) -> dict[str, Any]:
        control = self.control
        method = {"name": control.method.name, **asdict(control.method)}
        chunks = {"revision": self.revision, "tag": self.tag, "chunk": self.chunk}
        checks = {
            "tol": control.tol,
            "refine_by": control.refine_by,
            "check_each": control.check_each,
        }
        return {**chunks, "method": method, **checks, "warnings": self.warnings}

    @staticmethod
    def from_json(saved: dict[str, Any]) -> "Record":
        resolution = dict(saved["method"])
        method = METHODS[resolution.pop("name")](**resolution)
        control = ErrorControl(method, saved["tol"], saved["refine_by"], saved["check_each"])
        return Record(control, saved["chunk"], saved["warnings"], saved["revision"], saved["tag"])


def differences(ours: dict[str, Any], theirs: dict[str, Any]) -> list[str]:
    """The parts of our identity that differ in another, which was read from JSON."""
    return [key for key, part in json.loads(json.dumps(ours)).items() if theirs[key] != part]


def load_record(folder: Path, task: Task) -> Record | None:
    """The record of an earlier run of this same sweep, if that finished any chunk."""
    if not (folder / RECORD).exists() or not any(folder.glob(f"{PREFIX}*.npz")):
        return None
    afresh = "Delete the folder to start afresh, or choose another name."
    try:
        saved = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        saved = saved if "format" in saved else legacy.upgrade(saved)
        if saved["format"] > FORMAT or saved["revision"] > revisions.latest():
            fault = "a later release of fkjax began this sweep, and only that can resume it"
        else:
            ours = legacy.identity(task) if saved["format"] == 1 else identity(task)
            differing = differences(ours, saved["identity"])
            if not differing:
                return Record.from_json(saved)
            fault = f"it holds part of a sweep with a different {differing[0]}"
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        fault = f"cannot read its {RECORD}"
    raise InputError(f"{folder}: {fault}. {afresh}")


def save_record(folder: Path, task: Task, record: Record) -> None:
    content = {"format": FORMAT, **record.to_json(), "identity": identity(task)}
    write_text(folder / RECORD, json.dumps(content, indent=1))


def load_chunk(folder: Path, record: Record, index: int) -> Results | None:
    """A finished chunk. One that is missing or damaged is simply solved again."""
    try:
        arrays = np.load(io.BytesIO(_chunk_path(folder, record, index).read_bytes()))
        return Results(arrays["values"], arrays["errors"], arrays["codes"])
    except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
        return None


def save_chunk(folder: Path, record: Record, index: int, results: Results) -> None:
    with atomic(_chunk_path(folder, record, index)) as draft:
        np.savez(draft, values=results.values, errors=results.errors, codes=results.codes)


def _chunk_path(folder: Path, record: Record, index: int) -> Path:
    return folder / f"{PREFIX}{record.tag}-{index}.npz"


def discard(folder: Path) -> None:
    """Remove a sweep's own files and drafts, and the folder if nothing else is in it."""
    with contextlib.suppress(OSError):
        for path in (*folder.glob(f"{PREFIX}*"), *folder.glob(".sweep*.part.*"), folder / RECORD):
            path.unlink(missing_ok=True)
        folder.rmdir()
