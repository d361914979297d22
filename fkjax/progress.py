"""How a long computation tells its caller how far it is."""

from collections.abc import Callable

# Called with a description, the work done, and the total if that is known.
Progress = Callable[[str, int, int | None], None]


def silent(description: str, done: int, total: int | None) -> None:
    """Report nothing."""
