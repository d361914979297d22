"""A long search's progress, and its best point if it is interrupted."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from typer import Exit

from fkjax.cli.console import note, progress_bar, show_json
from fkjax.progress import Progress, silent

QUIET_SECONDS = 15.0  # between lines of progress, where there is no terminal for a bar


@contextmanager
def watched(
    as_json: bool, unbegun: str = "The fit was interrupted before it began."
) -> Iterator[Progress]:
    began = spoke = time.monotonic()

    def lines(description: str, done: int, total: int | None) -> None:
        nonlocal spoke
        if time.monotonic() - spoke >= QUIET_SECONDS:
            spoke = time.monotonic()
            note(f"[{spoke - began:.0f} s] {description}")

    try:
        with progress_bar() as bar:
            yield lines if bar is silent else bar
    except KeyboardInterrupt as interrupt:
        report = getattr(interrupt, "__notes__", [unbegun])
        for line in "\n".join(report).splitlines():
            note(line)
        if as_json:
            show_json({"error": "\n".join(report)}, ())
        raise Exit(130) from None
