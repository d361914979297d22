"""Promises about the package as a whole."""

import ast
import graphlib
import inspect
import pickle
import re
import subprocess
import sys
import typing
from pathlib import Path

import matplotlib.figure
import pandas
import xarray

import fkjax

ROOT = Path(__file__).parents[1]
# A package may import only from the layers before its own.
LAYERS = [
    {"errors", "progress", "lazy", "tabular"},
    {"observables"},
    {"data", "model"},
    {"noise", "runtime"},
    {"solver"},
    {"accuracy"},
    {"sweeps"},
    {"calibration", "sensitivity", "treatment"},
    {"report"},
    {"cli"},
    {"__main__"},
]


def run(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_help_imports_nothing_heavy():
    printed = run(
        "import sys; from fkjax.cli.main import run, COMMANDS\n"
        "assert not any(run([*name, '--help']) for name in [[], *zip(COMMANDS)])\n"
        "print(sorted({'jax', 'pandas', 'numpy', 'matplotlib'} & set(sys.modules)))"
    )
    assert printed.stdout.endswith("[]\n")


def test_commands_on_classical_curves_do_without_jax(tmp_path):
    (tmp_path / "mouse.csv").write_text("time,value\n1,2\n2,5\n3,9\n4,13\n5,15\n6,16\n7,17\n")
    printed = run(
        f"import os, sys; from fkjax.cli.main import run; os.chdir({str(tmp_path)!r})\n"
        "for line in 'init logistic', 'fit logistic.toml mouse.csv --forecast 9', "
        "'compare mouse.csv gompertz exponential': assert run(line.split()) == 0\n"
        "print('jax' in sys.modules)"
    )
    assert printed.stdout.endswith("False\n")


def test_a_model_is_a_pytree_even_if_it_is_loaded_before_jax():
    printed = run(
        "import fkjax; model = fkjax.load_model('exponential')\n"
        "import jax; print(jax.tree.leaves(model) == [model.parameters[n] for n in ('V0', 'rho')])"
    )
    assert printed.stdout == "True\n"


def test_a_model_is_a_pytree_where_it_is_unpickled():
    stored = pickle.dumps(fkjax.load_model("gompertz"))
    printed = run(f"import pickle, jax; print(len(jax.tree.leaves(pickle.loads({stored!r}))))")
    assert printed.stdout == "3\n"


def test_using_fkjax_changes_no_jax_setting():
    printed = run(
        "import jax; before = dict(jax.config.values)\n"
        "from fkjax import *\n"
        "print(simulate(load_model('gompertz')).population.dtype, jax.config.values == before)"
    )
    assert printed.stdout == "float64 True\n"


def module_imports():
    """Each module of the package with those that it imports, even late or only for types."""
    files = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
        for file in (ROOT / "fkjax").rglob("*.py")
    }
    graph = {module: set() for module in files}
    for module, file in files.items():
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names} & set(files)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{file} has a relative import"
                named = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[module] |= {n if n in files else node.module for n in named} & set(files)
    return graph


def test_imports_point_one_way():
    depth = {package: index for index, layer in enumerate(LAYERS) for package in layer}
    for module, imported in module_imports().items():
        for other in imported - {"fkjax"}:
            own, theirs = module.split(".")[1], other.split(".")[1]
            assert own == theirs or depth[theirs] < depth[own], f"{module} imports {other}"


def test_imports_make_no_circle():
    graph = module_imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_the_api_reference_lists_exactly_the_public_names():
    listed = re.findall(r"^\| `(\w+)", (ROOT / "docs/api.md").read_text(), flags=re.MULTILINE)
    assert sorted(listed) == sorted(fkjax.__all__)
    assert all(getattr(fkjax, name).__doc__ for name in listed)


def annotations(public):
    """What a function returns; or a class's public fields, and what its own methods return."""
    # Names that some modules import for types alone.
    late = {"matplotlib": matplotlib, "pandas": pandas, "xarray": xarray, "Data": fkjax.Data}
    if not inspect.isclass(public):
        return {"return": typing.get_type_hints(public, localns=late)["return"]}
    found = typing.get_type_hints(public, localns=late)
    for name, member in inspect.getmembers(public):
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        if not name.startswith("_") and getattr(function, "__module__", "").startswith("fkjax"):
            found[name] = annotations(function)["return"] if callable(function) else None
    return {name: hint for name, hint in found.items() if not name.startswith("_")}


def own_classes(hint):
    """The package's classes in an annotation, at any depth."""
    parts = hint if isinstance(hint, list) else typing.get_args(hint)
    kind = typing.get_origin(hint) or hint
    is_own = inspect.isclass(kind) and kind.__module__.startswith("fkjax")
    return {kind} if is_own else set().union(*map(own_classes, parts))


def test_whatever_a_public_name_gives_back_has_a_public_type():
    public = {name: getattr(fkjax, name) for name in fkjax.__all__}
    inputs = (fkjax.Model, fkjax.Dose, fkjax.Method)  # whose parsed and working parts are private
    private = {
        f"{name}.{place}"
        for name, each in public.items()
        if not (inspect.isclass(each) and issubclass(each, inputs))
        for place, hint in annotations(each).items()
        if own_classes(hint) - set(public.values())
    }
    assert private == {"Calibration.population", "Calibration.inputs"}  # documented to change


def test_nothing_is_imported_from_inside_jax():
    files = (ROOT / "fkjax").rglob("*.py")
    assert not [file.name for file in files if "jax._src" in file.read_text(encoding="utf-8")]
