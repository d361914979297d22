"""The processes of a `jax.distributed` job: joining them, and what they tell each other.

Messages go through the key-value store of the job's coordinator. JAX's collectives would not do:
`process_allgather` needs as many devices on every host, and on CPUs they listen on the host's own
name, which Debian maps to loopback. One process by itself needs no messages.
"""

import inspect
import io
import itertools
import os
import re
import socket
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

from fkjax.errors import ComputationError, InputError, is_out_of_memory

Arrays = Mapping[str, np.ndarray]

# A process may be slow for any length of time. One that dies is found by JAX's heartbeats instead.
_WAIT_MILLISECONDS = 20 * 24 * 3600 * 1000
_SHARED_ERRORS = {kind.__name__: kind for kind in (InputError, MemoryError, ComputationError)}
_rounds = itertools.count()


def _job() -> Any:
    """JAX's record of the job that was joined, which holds the store.

    JAX gives it no public name, so it is sought beside the public function that fills it in, and
    only in a job: a JAX that has changed it must not stop a process that runs by itself.
    """
    job = getattr(inspect.getmodule(jax.distributed.initialize), "global_state", None)
    if not all(hasattr(job, name) for name in ("client", "process_id", "num_processes")):
        raise ComputationError(
            f"with JAX {jax.__version__}, fkjax cannot pass messages between processes. "
            "Run one process, or install JAX 0.10."
        )
    return job


def rank() -> int:
    """This process's number, from 0. Unlike `jax.process_index`, it does not start the devices."""
    return _job().process_id if jax.distributed.is_initialized() else 0


def count() -> int:
    return _job().num_processes if jax.distributed.is_initialized() else 1


def join(address: str | None = None, process: int = 0, processes: int = 1) -> None:
    """Join the others, the first of them at `address`; without one, as SLURM or Open MPI says."""
    # The service catches SIGTERM for a program that polls it, and would leave this one running.
    jax.config.update("jax_enable_preemption_service", False)
    jax.config.update("jax_cpu_collectives_implementation", None)
    by_hand: dict[str, Any] = {
        "coordinator_address": address,
        "coordinator_bind_address": _bind_address(address or ""),
        "process_id": process,
        "num_processes": processes,
        "cluster_detection_method": "deactivate",
    }
    try:
        jax.distributed.initialize(**by_hand if address else {})
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"cannot join the other processes ({str(error).strip('.')}). Start the command with "
            "srun or mpirun and --distributed, or give each process its --join."
        ) from None
    if address:
        _share_gpus()


def _bind_address(address: str) -> str | None:
    """Where the first process listens: at a numeric address, or on localhost, there alone.

    On its own host a name may stand for loopback, where no other host could connect. So for a name
    this is None, and JAX listens on every interface, or where JAX_COORDINATOR_BIND_ADDRESS says.
    """
    is_exact = re.fullmatch(r"([\d.]+|\[.+\]|localhost):\d+", address, re.IGNORECASE)
    return address if is_exact and "JAX_COORDINATOR_BIND_ADDRESS" not in os.environ else None


def _share_gpus() -> None:
    """Give a GPU each to processes that see the same ones. A process alone keeps them all."""
    choices = ("CUDA_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES")
    view = repr([socket.gethostname(), *map(os.getenv, choices)])
    views = [str(sent["view"]) for sent in exchange(lambda: {"view": np.array(view)})]
    if views.count(view) > 1 and not os.getenv("JAX_LOCAL_DEVICE_IDS"):
        for setting in ("jax_cuda_visible_devices", "jax_rocm_visible_devices"):
            jax.config.update(setting, str(views[: rank()].count(view)))


def exchange(produce: Callable[[], Arrays]) -> list[Arrays]:
    """Call `produce` in every process, and give each the results of all, in order.

    If it fails in one process it fails in all, so that none is left waiting.
    """
    if count() == 1:
        return [produce()]
    with _failure_sent():
        ours = produce()
    return _checked(_gather(ours))


def from_first(produce: Callable[[], Arrays]) -> Arrays:
    """Call `produce` in the first process alone, and give its result to all."""
    return exchange(produce if rank() == 0 else dict)[0]


@contextmanager
def together() -> Iterator[None]:
    """Wait for all processes to finish a block, and fail in all if it fails in one.

    The block itself must exchange nothing.
    """
    # Starting the devices waits for every other process to start its own. If that were left until
    # one of them computes, the others might by then be waiting for its message.
    jax.devices()
    with _failure_sent():
        yield
    exchange(dict)


@contextmanager
def _failure_sent() -> Iterator[None]:
    """Send an error in place of this process's next message, and raise it here too."""
    try:
        yield
    except Exception as error:
        if count() > 1:
            kind = MemoryError if is_out_of_memory(error) else type(error)
            _gather({"_error": np.array([kind.__name__, f"in process {rank()}: {error}"])})
        raise


def _checked(messages: list[Arrays]) -> list[Arrays]:
    for kind, text in (sent["_error"] for sent in messages if "_error" in sent):
        raise _SHARED_ERRORS.get(kind, ComputationError)(str(text))
    return messages


def _gather(arrays: Any) -> list[Arrays]:
    """Post this process's arrays for the next round, and wait for those of all."""
    store, number, buffer = _job().client, next(_rounds), io.BytesIO()
    np.savez(buffer, **arrays)
    store.key_value_set_bytes(f"fkjax/{number}/{rank()}", buffer.getvalue())
    messages = [
        store.blocking_key_value_get_bytes(f"fkjax/{number}/{other}", _WAIT_MILLISECONDS)
        for other in range(count())
    ]
    if number > 0:  # all have posted for this round, so all have read the last
        store.key_value_delete(f"fkjax/{number - 1}/{rank()}")
    return [dict(np.load(io.BytesIO(message))) for message in messages]
