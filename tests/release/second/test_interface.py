"""Every public name, argument, field, command and flag of the second release is still there."""

# The first release's tests, against this folder's pins.
from tests.release.test_interface import (  # noqa: F401
    parser,
    test_commands_keep_their_arguments_and_flags,
    test_dataclasses_keep_their_fields,
    test_public_names_keep_their_arguments,
)
