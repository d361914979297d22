"""Write the files in stored/ by running the release, commit 8fb5e25. See README.md."""

import pickle
import shutil
from pathlib import Path
from unittest import mock

import fkjax
from tests.release import releases, sweeps
from tests.release.releases import run

STORED = Path(__file__).resolve().parent / "stored"

BUILT_IN = ("example1", "example2", "example3", "spheroid", "gompertz", "logistic", "exponential")
TINY = "simulate tiny.toml --method published --steps 20 --modes 4 --noise 0.005 --seed 2 "
TINY += "--observe population,spread,mean_age,density:x=0.5,density:age=0.25"
# The command that writes each result, given `--out`.
RESULTS = {
    "curve.csv": "simulate gompertz --times 0:60:13 --noise 0.05 --seed 1",
    "tiny.csv": f"{TINY} --times 0.25:1:4",
    "tiny.nc": f"{TINY} --times 1",
    "sweep.nc": "sweep gompertz --vary V0=1,2 --samples 4 --vary rho,K --times 10,30 --devices 1",
}


def pickled():
    """What a program would send to a worker or keep on disk."""
    return {
        "model": fkjax.load_model("gompertz"),
        "dosed": fkjax.load_model("tiny.toml").replace(doses=[fkjax.Dose([0.5], "0.1 * rho")]),
        "methods": [fkjax.Galerkin(8, 6), fkjax.Volumes(8, 8, 2, 3, True), fkjax.Published(20, 4)],
        "data": fkjax.Data([0, 1], [2, 3], subject="a"),
    }


def write_files():
    """Write every file to the current folder, and return the folders that hold them."""
    Path("models").mkdir()
    Path("results").mkdir()
    for name in BUILT_IN:
        run(f"init {name} models/{name}.toml")
    for name, line in RESULTS.items():
        run(f"{line} --out results/{name}")
    run("fit gompertz results/curve.csv --out fit")
    shutil.copy("fit/model.toml", "results")
    Path("results/objects.pickle").write_bytes(pickle.dumps(pickled(), protocol=4))

    # A kill between two chunks leaves the folder of a whole sweep, less the later chunks.
    with mock.patch("fkjax.sensitivity.checkpoint.discard"):
        for line in sweeps.COMMANDS.values():
            run(line)
    for name, call in sweeps.CALLS.items():
        call(checkpoint=name)
    Path("sweeps").mkdir()
    for name in (*sweeps.COMMANDS, *sweeps.CALLS):
        for chunk in Path(name).glob("*-[23].npz"):
            chunk.unlink()
        shutil.move(name, "sweeps")
    return "models", "results", "sweeps"


if __name__ == "__main__":
    releases.store(releases.FIRST, STORED, write_files)
    releases.record(STORED.parent, f"--ignore={STORED.parent / 'second'}", FKJAX_TEST_DEMO="1")
