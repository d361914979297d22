"""Promises about the package as a whole."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import fkjax

ROOT = Path(__file__).parents[1]
LAYERS = {
    "data": set(),
    "model": set(),
    "solver": {"model"},
    "calibration": {"model", "solver", "data"},
    "sensitivity": {"model", "solver", "data"},
    "report": {"model", "solver", "data", "calibration", "sensitivity"},
}


def run(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_help_imports_nothing_heavy():
    printed = run(
        "import sys; from fkjax.cli.main import run, COMMANDS\n"
        "assert not any(run([*name, '--help']) for name in [[], *zip(COMMANDS)])\n"
        "print(sorted({'jax', 'pandas', 'numpy', 'matplotlib'} & set(sys.modules)))"
    )
    assert printed.stdout.endswith("[]\n")


def test_using_fkjax_changes_no_jax_setting():
    printed = run(
        "import jax; before = dict(jax.config.values)\n"
        "from fkjax import *\n"
        "print(simulate(load_model('gompertz')).population.dtype, jax.config.values == before)"
    )
    assert printed.stdout == "float64 True\n"


def test_imports_point_one_way():
    for layer, allowed in LAYERS.items():
        for file in (ROOT / "fkjax" / layer).glob("*.py"):
            imports = [
                n for n in ast.walk(ast.parse(file.read_text())) if isinstance(n, ast.ImportFrom)
            ]
            used = {
                node.module.split(".")[1] for node in imports if node.module.startswith("fkjax.")
            }
            assert used <= {*allowed, layer, "errors", "progress"}, file


def test_the_api_reference_lists_exactly_the_public_names():
    listed = re.findall(r"^\| `(\w+)", (ROOT / "docs/api.md").read_text(), flags=re.MULTILINE)
    assert sorted(listed) == sorted(fkjax.__all__)
    assert all(getattr(fkjax, name).__doc__ for name in listed)
