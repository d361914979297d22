"""Half-finished sweeps, marked so that it shows whether their saved values were kept."""

import shutil
from pathlib import Path

import numpy as np

MARK = 2.0  # a factor on saved values, which solving them again would undo


def marked_folder(name):
    """Put a half-finished sweep in place, with its saved values times MARK, and return those."""
    saved = []
    for chunk in sorted(Path(shutil.move(f"sweeps/{name}", name)).glob("*.npz")):
        with np.load(chunk) as file:
            arrays = dict(file)
        saved.append(MARK * arrays["values"])
        np.savez(chunk, **arrays | {"values": saved[-1]})
    return np.concatenate(saved)


def marked(values):
    """The values of a whole sweep, as they would be had it resumed from a marked folder."""
    saved, rest = np.split(np.asarray(values), 2)
    return np.concatenate([MARK * saved, rest])
