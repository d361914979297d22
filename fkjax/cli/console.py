"""Results to standard output; notes, warnings and progress to standard error."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from fkjax.progress import Progress, silent
from fkjax.report.files import json_text
from fkjax.report.tables import cell


def note(message: str) -> None:
    print(cell(message), file=sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"warning: {warning}")


def show_json(content: Mapping[str, Any], warnings: Iterable[str]) -> None:
    sys.stdout.write(json_text(content, warnings))


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal; elsewhere nothing."""
    if not sys.stderr.isatty():
        yield silent
        return
    from rich import progress as bars
    from rich.console import Console

    columns = bars.TextColumn("{task.description}", markup=False), bars.BarColumn()
    with bars.Progress(
        *columns,
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("Starting", total=None)

        def update(description: str, done: int, total: int | None) -> None:
            bar.tasks[0].total = total
            bar.update(task, description=description, completed=done)

        yield update
