"""`jax.jit` with a cache on disk, which the command line turns on.

JAX's own cache saves compiling but not tracing, which is most of a short command's second run.
An entry here is found from the function, its static arguments and the shapes of the others. Its
name also covers the source of fkjax, the libraries, the machine and the user, it is written
atomically, and it is checked before use: a folder may be shared or deleted at any moment.
"""

import contextlib
import hashlib
import hmac
import inspect
import os
import pickle
import platform
from collections.abc import Callable, Sequence
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from fkjax.runtime.cache_folder import Cache, is_own, user_key
from fkjax.runtime.files import atomic

MAX_BYTES = 500_000_000  # trades disk space against compiling again
_DIGEST_BYTES = 32
_SUFFIX = ".program"
# Marks of closures, objects and arrays, which do not print all that they hold.
_OPAQUE = ("<locals>", "<lambda>", " at 0x", "array(", "Array([")


class jit:
    """Like `jax.jit`. A closure needs an `identity`: the function and constants it wraps."""

    def __init__(
        self,
        function: Callable[..., Any],
        static_argnames: Sequence[str] = (),
        identity: Any = None,
    ) -> None:
        self._jitted = jax.jit(function, static_argnames=static_argnames)
        self._signature, self._static = inspect.signature(function), static_argnames
        self._identity = function if identity is None else identity
        self._programs: dict[Any, Callable[..., Any] | None] = {}

    def __call__(self, *arguments: Any) -> Any:
        if Cache.folder is None:
            return self._jitted(*arguments)
        named = self._signature.bind(*arguments).arguments
        static = tuple(named.pop(name) for name in self._static)
        leaves, structure = jax.tree.flatten(named)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self._jitted(*arguments)
        key = static, structure, tuple(map(jax.typeof, leaves)), jax.config.jax_enable_x64  # type: ignore[attr-defined]
        if key not in self._programs:
            self._programs[key] = self._program(Cache.folder, key, arguments)
        program = self._programs[key]
        return self._jitted(*arguments) if program is None else program(*named.values())

    def _program(self, folder: Path, key: Any, arguments: Any) -> Callable[..., Any] | None:
        """The program from the folder, or compiled and stored; None if no text identifies it."""
        description = repr((_describe(self._identity), key))
        if any(mark in description for mark in _OPAQUE):
            return None
        name = _signed((_environment() + description).encode()).hex()
        path = folder / (name + _SUFFIX)
        program = _load(path)
        if program is None:
            program = self._jitted.lower(*arguments).compile()
            _store(path, program)
        return program


def _describe(thing: Any) -> Any:
    """The same with each function replaced by its name, which is alike in every process."""
    if isinstance(thing, partial):
        return _describe((thing.func, *thing.args)), thing.keywords
    if type(thing) is tuple:
        return tuple(map(_describe, thing))
    return f"{thing.__module__}.{thing.__qualname__}" if inspect.isfunction(thing) else thing


@cache
def _environment() -> str:
    """Everything else that a compiled program depends on."""
    source = hashlib.sha256()
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(file.read_bytes())
    processor: Any = platform.node()
    with contextlib.suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text("utf-8").split("\n\n")[0].splitlines()
        processor = [line for line in lines if line.startswith(("flags", "Features"))] or processor
    # A program is bound to its devices, whose numbers differ between the processes of a job.
    devices = [(d.id, d.device_kind, d.client.platform_version) for d in jax.local_devices()]
    job = jax.process_index(), jax.device_count()
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    versions = [jax.__version__, jaxlib.__version__, np.__version__, platform.python_version()]
    # Optax's steps are traced into programs, and SciPy's constants. Importing either is slow.
    versions += map(metadata.version, ("optax", "scipy"))
    return repr((source.hexdigest(), versions, platform.machine(), processor, devices, job, flags))


def _signed(content: bytes) -> bytes:
    """A digest that is this user's alone."""
    return hmac.digest(user_key(), content, "sha256")


def _load(path: Path) -> Callable[..., Any] | None:
    """The stored program. An entry is machine code, so only the user's own are read."""
    try:
        with path.open("rb") as file:
            if not is_own(os.fstat(file.fileno())):
                return None
            checksum, content = file.read(_DIGEST_BYTES), file.read()
        if not hmac.compare_digest(checksum, _signed(path.name.encode() + content)):
            return None
        code, inputs, outputs, identifiers = pickle.loads(content)
        devices = [device for device in jax.local_devices() if device.id in identifiers]
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, execution_devices=devices
        )
    except Exception:  # whatever is wrong with an entry, compiling again mends it
        return None


def _store(path: Path, program: Any) -> None:
    with contextlib.suppress(Exception):  # a cache that cannot be written only costs time
        identifiers = [device.id for device in program.runtime_executable().local_devices()]
        content = pickle.dumps((*serialize_executable.serialize(program), identifiers))
        with atomic(path) as draft:
            draft.touch(mode=0o600, exist_ok=False)
            draft.write_bytes(_signed(path.name.encode() + content) + content)
        _prune(path.parent)


def _prune(folder: Path) -> None:
    """Delete the oldest entries, beyond `MAX_BYTES`."""
    entries = [(entry.stat(), entry) for entry in folder.glob(f"*{_SUFFIX}")]
    total = 0
    for status, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime):
        total += status.st_size
        if total > MAX_BYTES:
            entry.unlink(missing_ok=True)
