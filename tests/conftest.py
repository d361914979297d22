import gc
import importlib
import json
import os
import pkgutil
from dataclasses import dataclass
from pathlib import Path

import jax
import pytest

import fkjax
from fkjax.cli.main import run

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"

# Processes that the tests start must run this checkout, whichever is installed.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.getenv("PYTHONPATH")]))

# Hypothesis borrows constants from whatever is imported. With all of it, its examples do not
# depend on which tests ran first.
for module in pkgutil.walk_packages(fkjax.__path__, "fkjax."):
    if module.name != "fkjax.__main__":
        importlib.import_module(module.name)

# Tracing makes many objects and few cycles, so the collector's walks are mostly wasted.
gc.freeze()
gc.set_threshold(100_000)


# Most of the tests' time goes on compiling, so `--part` gives them three levels of optimisation.
# These judge each scheme's numbers against the truth on the very code that users get.
ACCURACY = (
    "tests/calibration/test_known_fits.py",
    "tests/coupled/test_space.py::test_first_and_second",
    "tests/solver/test_cosines.py::test_random",
    "tests/solver/test_published.py",
    "tests/solver/test_simulate.py::test_both_methods",
    "tests/solver/test_simulate.py::test_float32",
    "tests/solver/test_simulate.py::test_random",
)
# These run theirs long enough to repay a little optimisation, as do all that are not listed.
LONG = ("tests/coupled/test_space.py",)
# These run theirs so briefly that none pays.
BRIEF = (
    "tests/anatomy/test_images.py",
    "tests/calibration/test_running.py",
    "tests/cli/test_sensitivity.py",
    "tests/cli/test_simulate.py",
    "tests/coupled/",
    "tests/images/",
    "tests/model/",
    "tests/release/",
    "tests/sensitivity/test_coupled.py",
    "tests/sensitivity/test_fields.py",
    "tests/solver/test_gradients.py",
    "tests/solver/test_order.py",
    "tests/solver/test_solve.py",
    "tests/sweeps/test_sweep.py",
    "tests/test_docs.py",
    "tests/treatment/",
)
QUICK_FLAGS = ("--xla_backend_optimization_level=1", "--xla_llvm_disable_expensive_passes=true")


def level(item):
    """Of the entries above that a test falls under, the longest decides."""
    entries = dict.fromkeys(ACCURACY, "full") | dict.fromkeys(BRIEF, "none")
    entries |= dict.fromkeys(("", *LONG), "little")
    return entries[max(filter(item.nodeid.startswith, entries), key=len)]


def pytest_addoption(parser):
    parser.addoption(
        "--part",
        choices=["accuracy", "rest"],
        help="run the tests of accuracy, or the rest with less optimisation, as compiling is slow",
    )


def pytest_configure(config):
    if not (part := config.getoption("--part")):
        return
    # Each core has a worker, so threads of its own would only cost it time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if (worker := os.getenv("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))  # XLA starts a thread for each
        if len(cores) == int(os.environ["PYTEST_XDIST_WORKER_COUNT"]):
            os.sched_setaffinity(0, [cores[int(worker.removeprefix("gw")) % len(cores)]])
    flags = ["--xla_cpu_parallel_codegen_split_count=1"]
    if part == "rest":
        older = ["--xla_cpu_use_fusion_emitters=false"] if jax.__version_info__ < (0, 11) else []
        flags += [*older, *QUICK_FLAGS]
    os.environ.setdefault("XLA_FLAGS", " ".join(flags))


def pytest_collection_modifyitems(config, items):
    if part := config.getoption("--part"):
        items[:] = [item for item in items if (level(item) == "full") == (part == "accuracy")]


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.config.getoption("--part"):
        jax.config.update("jax_disable_most_optimizations", level(item) == "none")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep compiled programs out of the user's cache."""
    os.environ.setdefault("FKJAX_CACHE", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def shared():
    """The path of a public data or reference file, which is not part of the project."""

    def path(name):
        if not (SHARED / name).exists():
            pytest.skip(f"../shared/{name} is absent; outside files are not part of the project")
        return SHARED / name

    return path


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command line in this process, inside an empty folder."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments):
        code = run([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return invoke
