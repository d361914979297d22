"""References and results on disk, each stamped with what it was made from."""

import hashlib
import json
import os
import subprocess
from pathlib import Path

from experiments.accuracy import references
from experiments.accuracy.truth import true_elasticities, true_values


def digest(*parts):
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def source_digest(package):
    """Changes with any line of a package."""
    paths = sorted(Path(package.__file__).parent.rglob("*.py"))
    return digest(*(path.read_bytes() for path in paths))


def commit(package):
    """The commit that a package is checked out at, with "-dirty" if it has changed since."""
    command = ["git", "describe", "--always", "--dirty", "--exclude=*"]
    try:
        found = subprocess.run(command, cwd=Path(package.__file__).parent, capture_output=True)
    except OSError:
        return "unknown"
    return found.stdout.decode().strip() or "unknown"


def read(path, stamp):
    """The record in this file, or None if there is none with this stamp."""
    record = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    return record["content"] if record.get("stamp") == stamp else None


def kept(path, stamp, make):
    """The record in this file, which `make()` gives if need be."""
    if (content := read(path, stamp)) is None:
        content = make()
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.partial")
        partial.write_text(json.dumps({"stamp": stamp, "content": content}), encoding="utf-8")
        partial.replace(path)
    return content


def place(out, folder, case, derivatives):
    return out / case.family / folder / f"{case.seed}{'-derivatives' * derivatives}.json"


def reference(out, case, derivatives=False):
    """A model's right values, and if asked its elasticities too."""
    stamp = digest(case.text, case.times, source_digest(references))
    values = kept(place(out, "references", case, False), stamp, lambda: true_values(case))
    if not derivatives:
        return values
    slopes = kept(place(out, "references", case, True), stamp, lambda: true_elasticities(case))
    worse = max(values["error"], slopes["error"])
    return values | slopes | {"error": worse, "sound": values["sound"] and slopes["sound"]}
