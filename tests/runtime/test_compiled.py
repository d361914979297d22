"""The cache of compiled programs must never serve the wrong one."""

import os
from functools import partial

import numpy as np
import platformdirs
import pytest

import fkjax
from fkjax.runtime import compiled
from fkjax.runtime.cache_folder import Cache, user_key

TRACES = []


def start_times(factor, model):
    TRACES.append(factor)
    return factor * model.initial(model.parameters)


def fresh_call(factor, initial, value=2.0):
    """As a new process would make it."""
    model = fkjax.Model(
        duration=1, parameters={"p": value}, law="exponential", rate=1, initial=initial
    )
    return float(compiled.jit(partial(start_times, factor))(model))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(Cache, "folder", tmp_path / "cache")
    TRACES.clear()
    return Cache.folder


def test_a_second_run_neither_traces_nor_compiles():
    assert (fresh_call(3, "p"), fresh_call(3, "p", 5.0)) == (6, 15)
    assert len(TRACES) == 1


def test_another_formula_or_constant_is_another_program(folder):
    assert [fresh_call(3, "p"), fresh_call(3, "p + 1"), fresh_call(4, "p")] == [6, 9, 8]
    assert len(list(folder.iterdir())) == 3


def test_what_cannot_be_told_apart_by_its_text_is_not_stored(folder):
    assert [fresh_call(3, lambda p, n=n: p + n) for n in (0, 1)] == [6, 9]
    assert fresh_call(np.array(3.0), "p") == 6
    assert not folder.exists()


def test_damaged_and_swapped_entries_are_compiled_again(folder):
    fresh_call(3, "p"), fresh_call(4, "p")
    first, second = folder.iterdir()
    second.write_bytes(first.read_bytes())
    first.write_bytes(first.read_bytes()[:-9])
    assert (fresh_call(3, "p"), fresh_call(4, "p"), len(TRACES)) == (6, 8, 4)
    assert (fresh_call(3, "p"), fresh_call(4, "p"), len(TRACES)) == (6, 8, 4)


def test_a_folder_that_cannot_be_made_only_costs_time(folder):
    folder.write_text("in the way")
    assert fresh_call(3, "p") == 6


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="files have no owners here")
def test_an_entry_that_another_user_owns_is_not_read(monkeypatch):
    fresh_call(3, "p")
    other = os.getuid() + 1
    monkeypatch.setattr(os, "getuid", lambda: other)
    assert (fresh_call(3, "p"), len(TRACES)) == (6, 2)


def test_without_owners_only_entries_signed_by_the_user_are_read(tmp_path, monkeypatch, request):
    def call_as(user):
        """On Windows, in a new process."""
        monkeypatch.setattr(platformdirs, "user_data_path", lambda name: tmp_path / user)
        user_key.cache_clear()
        assert fresh_call(3, "p") == 6
        return len(TRACES)

    request.addfinalizer(user_key.cache_clear)
    monkeypatch.delattr(os, "getuid", raising=False)
    assert (call_as("first"), call_as("first")) == (1, 1)
    (entry,) = Cache.folder.iterdir()
    assert (call_as("second"), call_as("second")) == (2, 2)
    # The second user signs a sound program under the first one's name.
    content = entry.read_bytes()[32:]
    entry.write_bytes(compiled._signed(entry.name.encode() + content) + content)
    assert call_as("first") == 3


def test_programs_are_tied_to_the_version_of_optax(monkeypatch):
    before, version = compiled._environment(), compiled.metadata.version
    monkeypatch.setattr(
        compiled.metadata, "version", lambda name: "9" if name == "optax" else version(name)
    )
    assert compiled._environment.__wrapped__() != before
