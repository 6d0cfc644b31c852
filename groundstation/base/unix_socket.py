"""The address of the daemon's control socket."""

import os
import pwd
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

NAME = "control.sock"
MAX_REQUEST_BYTES = 1 << 20
_MAX_ADDRESS_BYTES = 100


@contextmanager
def address(state_dir: Path) -> Iterator[str]:
    """Yield the path to bind or connect to. A deep folder is reached through a descriptor, as addresses are short."""
    path = str(state_dir / NAME)
    if len(os.fsencode(path)) <= _MAX_ADDRESS_BYTES:
        yield path
        return
    descriptor = os.open(state_dir, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{NAME}"
    finally:
        os.close(descriptor)


def user_name(user_id: int) -> str:
    """Return the name under which the station records the user with this id."""
    try:
        return pwd.getpwuid(user_id).pw_name
    except KeyError:
        return f"uid {user_id}"
