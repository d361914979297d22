import json
import os
import shutil
from contextlib import contextmanager

import pytest

from tests.release import pins, releases, truths


@pytest.fixture(autouse=True)
def stored_files(request, tmp_path, monkeypatch):
    """Work among copies of the files stored beside the test, so that it cannot change them."""
    records = shutil.ignore_patterns("pins", "truths")
    shutil.copytree(request.path.parent / "stored", tmp_path, dirs_exist_ok=True, ignore=records)
    monkeypatch.chdir(tmp_path)


def is_recording(release):
    return bool(os.environ.get(releases.RECORDING)) and releases.running() == release


@contextmanager
def kept(test_file, folder):
    """The entries of a test file in one folder of stored/. Any that are added are saved."""
    path = test_file.parent / "stored" / folder / f"{test_file.stem.removeprefix('test_')}.json"
    found = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    count = len(found)
    yield found
    if len(found) > count:
        lines = [f"{json.dumps(name)}: {json.dumps(found[name])}" for name in sorted(found)]
        path.parent.mkdir(exist_ok=True)
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


@pytest.fixture(scope="module")
def records(request):
    """What the release gave in the tests of one file, and the truths, by the pins' names."""
    with kept(request.path, "pins") as given, kept(request.path, "truths") as true:
        yield given, true


@pytest.fixture
def pin(request, records):
    """Assert that a value holds all that the release gave under this name.

    A result at a fixed resolution needs `converged`: see `truths.find`.
    """
    given, true = records
    release = releases.SECOND if request.path.parent.name == "second" else releases.FIRST

    def check(name, value, rtol=1e-10, atol=1e-13, free=(), converged=None):
        free = (*pins.ALWAYS_FREE, *free)
        if is_recording(release):
            given.setdefault(name, pins.record(value))
        if converged and name not in true and is_recording(releases.SECOND):
            true[name] = truths.find(name, given[name], converged, free)
        # The first release records its pins before the second has found their truths.
        has_truth = converged and not is_recording(releases.FIRST)
        comparer = pins.Comparer(rtol, atol, free, true[name] if has_truth else {})
        breaks = list(comparer.breaks(given[name], value, name))
        assert not breaks, "\n".join(breaks)

    return check
