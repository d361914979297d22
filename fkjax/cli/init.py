"""fkjax init"""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fkjax.cli.console import show_json
from fkjax.cli.options import AsJson
from fkjax.errors import InputError
from fkjax.report.files import check_destination, write_text


def command(
    name: Annotated[str, Argument(help="The built-in model, such as example1.")],
    file: Annotated[Path | None, Argument(help="Where to write it. Default: NAME.toml.")] = None,
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
    example: Annotated[
        bool, Option("--example", help="For glioma, write a made-up patient's maps and scans too.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Write a built-in model to a file, to edit."""
    from fkjax.model.built_in import built_in_text

    text, path = built_in_text(name), file or Path(f"{name}.toml")
    others = []
    if example:
        if name != "glioma":
            raise InputError("--example: only glioma has example files. Leave it out.")
        from fkjax.cli.example_scans import FILES, write_example

        others = [path.with_name(each) for each in FILES]
        text = re.sub(r"^# For your own.*\n|^phantom = .*\n# ", "", text, flags=re.MULTILINE)
    for each in (path, *others):
        check_destination(each)
        if each.exists() and not force:
            place = "name" if each is path else "folder"
            raise InputError(
                f"{each}: the file exists. Give another {place}, or --force to replace it."
            )
    if example:
        write_example(path.parent)
    write_text(path, text)
    if as_json:
        show_json({"file": str(path)}, ())
    elif example:
        print(f"Wrote {path}, {', '.join(FILES)}. Run: fkjax fit {path} {others[-1]}")
    else:
        print(f"Wrote {path}. Edit it, then run: fkjax simulate {path}")
