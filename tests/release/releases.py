"""Which release is running, if any. Only a release may write what is stored."""

import contextlib
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import fkjax

FIRST, SECOND = "8fb5e25", "307348c"
DIGESTS = {"0424e6f558a1499fcedfa86cb6c69234": FIRST, "8b791d1be296ccfe7bf6a583f6aa4fae": SECOND}
RECORDING = "FKJAX_RECORD_RELEASE"


def running():
    """The release that is imported, source file for source file. Any other code stops here."""
    sources = sorted(Path(fkjax.__file__).parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:32]
    if digest not in DIGESTS:
        sys.exit("Only a release may write the stored files. See tests/release/README.md.")
    return DIGESTS[digest]


def run(line):
    from fkjax.cli.main import run

    assert run(line.split()) == 0, line


def store(release, stored, write_files):
    """Add to `stored` what `write_files()` makes beside copies of the inputs, in new folders."""
    if running() != release:
        sys.exit(f"Only commit {release} may write these files. See tests/release/README.md.")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for path in filter(Path.is_file, stored.iterdir()):
            shutil.copy(path, ".")
        for name in write_files():
            for path in filter(Path.is_file, Path(name).rglob("*")):
                if not (stored / path).exists():
                    (stored / path).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copy(path, stored / path)


def record(*arguments, **environment):
    """Run pytest, and keep each pin and truth that is not stored yet."""
    command = [sys.executable, "-m", "pytest", *arguments]
    subprocess.run(command, env=os.environ | {RECORDING: "1"} | environment, check=True)
