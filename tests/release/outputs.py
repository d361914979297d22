"""Files opened as their users open them, in a form that can be pinned."""

import io
import json
from pathlib import Path

import pandas
import xarray

import fkjax

SIGNATURES = {".png": b"\x89PNG", ".pdf": b"%PDF", ".gif": b"GIF8", ".svg": b"<svg"}
SIGNATURES |= {".html": b"<html"}


def opened(path):
    """The content of a file, or of each file in a folder. Of a picture, that it is one."""
    path = Path(path)
    if path.is_dir():
        return {inner.name: opened(inner) for inner in sorted(path.iterdir())}
    if path.suffix in SIGNATURES:
        return SIGNATURES[path.suffix] in path.read_bytes()[:500]
    if path.suffix == ".nc":
        return dataset(xarray.load_dataset(path))
    if path.suffix == ".toml":
        return fkjax.load_model(path).parameters
    return {".csv": table, ".json": json.loads}[path.suffix](path.read_text(encoding="utf-8"))


def table(text):
    """Each column of a CSV file, with its position, so that new ones can only come last."""
    frame = pandas.read_csv(io.StringIO(text))
    return {
        name: {"position": position, "cells": frame[name].to_numpy()}
        for position, name in enumerate(frame)
    }


def dataset(data):
    """The variables and attributes of an xarray Dataset, with JSON text parsed."""
    variables = {
        name: {"dims": list(each.dims), "values": each.values, "attrs": each.attrs}
        for name, each in data.variables.items()
    }
    attributes = dict(data.attrs)
    attributes["source"] = attributes["source"].split()[0]  # without the version
    for name in {"resolution", "errors"} & set(attributes):
        attributes[name] = json.loads(attributes[name])
    if "model" in attributes:
        Path("attribute.toml").write_text(attributes["model"], encoding="utf-8")
        attributes["model"] = opened("attribute.toml")
    return {"variables": variables, "attrs": attributes}


def outcome_of(cli, line):
    """The exit code and JSON of a command line, and the files that it makes."""
    before = set(Path().iterdir())
    outcome = cli(*line.split(), "--json")
    files = {path.name: opened(path) for path in sorted(set(Path().iterdir()) - before)}
    return {"exit code": outcome.code, "json": outcome.json, "files": files}
