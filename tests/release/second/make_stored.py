"""Write the files in stored/ by running the release, commit 307348c. See ../README.md."""

import pickle
import shutil
from pathlib import Path
from unittest import mock

from tests.release import releases
from tests.release.releases import run
from tests.release.second import program

STORED = Path(__file__).resolve().parent / "stored"
BUILT_IN = ("example1", "example2", "example3", "spheroid", "necrotic_spheroid", "quiescence")
BUILT_IN += ("gompertz", "logistic", "exponential", "bertalanffy", "richards")
BUILT_IN += ("scratch", "scratch_porous", "fucci", "simeoni", "resistance")


def write_files():
    """Write every file to the current folder, and return the folders that hold them."""
    for name in ("models", "results", "sweeps"):
        Path(name).mkdir()
    for name in BUILT_IN:
        run(f"init {name} models/{name}.toml")
    run("fit own_doses.toml events.csv --covariate ke=KE --no-intervals --out fit")
    shutil.copy("fit/model.toml", "results")
    run(f"{program.MIXED_FIT} --out study")
    Path("study/report.html").unlink()  # large, and read by no program
    for name, objects in (("inputs", program.inputs()), ("results", program.results())):
        Path(f"results/{name}.pickle").write_bytes(pickle.dumps(objects, protocol=4))

    # A kill between two chunks leaves the folder of a whole sweep, less the later chunks.
    with mock.patch("fkjax.sweeps.checkpoint.discard"):
        for name, line in program.SWEEPS.items():
            run(line)
            for chunk in Path(name).glob("*-[23].npz"):
                chunk.unlink()
            shutil.move(name, "sweeps")
    return "models", "results", "study", "sweeps"


if __name__ == "__main__":
    releases.store(releases.SECOND, STORED, write_files)
    releases.record(STORED.parents[1])  # the first release's tests too, for their truths
