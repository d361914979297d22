"""The entry point: the table of commands, and errors turned into exit codes."""

import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from fkjax import __version__
from fkjax.cli.console import note, show_json
from fkjax.cli.options.groups import expand_groups
from fkjax.errors import ComputationError, InputError, ResultWarning, is_out_of_memory
from fkjax.runtime.cache_folder import use_cache

# Each is a module here with a function `command`, and imports what is heavy only when it runs.
COMMANDS = (
    "demo",
    "init",
    "simulate",
    "data",
    "fit",
    "compare",
    "forecast",
    "sensitivity",
    "design",
    "sweep",
    "optimize",
)
_LISTS = ("--free", "--observe", "--times", "--forecast", "--subject", "--differ", "--mixed")
_OUT_OF_MEMORY = "out of memory. Use a coarser grid, a looser --tol or a smaller sweep --chunk."


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"fkjax {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Simulate and calibrate tumour growth structured by cell age and space.

    Start with `fkjax demo`. Exit codes: 0 done, 1 the computation failed, 2 bad input.
    """


def _application(arguments: Sequence[str]) -> typer.Typer:
    """The parser: of the command that is named alone, which is quicker to build, or else of all."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name in [name for name in arguments[:1] if name in COMMANDS] or COMMANDS:
        app.command(name)(expand_groups(importlib.import_module(f"fkjax.cli.{name}").command))
    return app


def _refuse_repeated_lists(arguments: Sequence[str]) -> None:
    """The parser would keep only the last, where users expect them to add up."""
    given = [argument.partition("=")[0] for argument in arguments]
    for option in _LISTS:
        if given.count(option) > 1:
            raise InputError(f"{option} is given twice. Give it once, with commas between values.")


def run(arguments: Sequence[str]) -> int:
    """Run a command line and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        # Windows redirects output in a code page such as cp1252, which lacks most letters.
        if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResultWarning)  # the commands print these themselves
            _refuse_repeated_lists(arguments)
            _application(arguments)(list(arguments), prog_name="fkjax")
        return 0
    except SystemExit as stop:
        if stop.code != 2:
            return int(stop.code or 0)
        code, message = 2, "the command line cannot be read. See --help."  # Typer has said why
    except Exception as error:
        code, message = (2 if isinstance(error, InputError) else 1), str(error)
        if is_out_of_memory(error):
            message = _OUT_OF_MEMORY
        elif not isinstance(error, InputError | ComputationError):
            raise
        note(f"error: {message}")
    if "--json" in arguments:
        show_json({"error": message}, ())
    return code


def main() -> None:
    use_cache()
    gc.set_threshold(100_000)  # imports and tracing make many objects, and few cycles
    try:
        code = run(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = 0
    if code == 130:  # interrupted: a compilation may still be running, and would abort a tidy exit
        os._exit(code)
    gc.freeze()  # spares the collector a walk over everything at exit
    sys.exit(code)
