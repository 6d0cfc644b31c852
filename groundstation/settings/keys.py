"""Command keys and passwords, each in a file of its own."""

import os
import secrets
from pathlib import Path

from groundstation.base.errors import StationError, cause
from groundstation.base.text import decode, read_bytes

KEY_BYTES = 32
_FOREIGN_KEY_BYTES = range(4, 257)


def credential(name: str) -> Path | None:
    """Return the file that systemd's LoadCredential= gives under this name, or None."""
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    return Path(folder, name) if folder and Path(folder, name).exists() else None


def generate_key(path: Path) -> None:
    """Write a new random key that only its owner can read. An existing file is never replaced."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(secrets.token_hex(KEY_BYTES) + "\n")
            file.flush()
            os.fsync(file.fileno())
    except FileExistsError:
        raise StationError(f"{path} exists; a satellite that holds that key would be lost with it") from None
    except OSError as error:
        raise StationError(f"cannot write {path}: {cause(error)}") from None


def read_key(path: Path, *, is_foreign: bool = False) -> bytes:
    """Read a command key. No error quotes the file's content.

    A foreign key is for a team's own authentication, and may have another length than ours.
    """
    if not os.path.exists(path):
        raise StationError(f"no key at {path}; run `groundstation key generate`")
    # systemd guards its credentials with an access list, which shows as a group bit.
    if path.stat().st_mode & 0o077 and path != credential(path.name):
        raise StationError(f"others can read the key {path}; run `chmod 600` on it")
    try:
        key = bytes.fromhex(read_secret(path))
    except ValueError:
        key = b""
    if len(key) not in (_FOREIGN_KEY_BYTES if is_foreign else [KEY_BYTES]):
        raise StationError(f"{path} is no key: it must hold {'8 to 512' if is_foreign else 2 * KEY_BYTES} hex digits")
    return key


def read_secret(path: Path) -> str:
    return decode(read_bytes(path, 1 << 16)).strip("\n")


def secret(name: str, file: Path | str | None) -> str | None:
    """Return a password or a token: the systemd credential of this name, or else the content of this file."""
    path = credential(f"keys_{name}") or file
    return read_secret(Path(path)) if path else None
