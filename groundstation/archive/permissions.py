"""Sets who may read and write the state folder. With roles, only the daemon's own user may write."""

import os
import struct
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from groundstation.archive.database import FILE_NAME
from groundstation.base.errors import cause

REPORTS_FOLDER = "reports"
_ACCESS, _DEFAULT = "system.posix_acl_access", "system.posix_acl_default"
# Linux's layout of an access list: a version, and then each entry's tag, rights and id.
_VERSION = 2
_OWNER, _OWNING_GROUP, _GROUP, _MASK, _OTHERS = 0x01, 0x04, 0x08, 0x10, 0x20
_NO_ID = 0xFFFF_FFFF
# The lock and the commands' progress file are left out: a change to either is a sign of a restored archive.
_PATTERNS = (f"{FILE_NAME}*", "archive-schema-*", REPORTS_FOLDER, f"{REPORTS_FOLDER}/*")


def _paths(state_dir: Path) -> Iterator[Path]:
    yield state_dir
    yield from (each for pattern in _PATTERNS for each in state_dir.glob(pattern) if not each.is_symlink())


def close_to_writers(state_dir: Path, reader_groups: Collection[int]) -> list[str]:
    """Let only the daemon's user write, and return what could not be done.

    The folder's own group and `reader_groups` may read.
    """
    problems = []
    with suppress(OSError):
        (state_dir / REPORTS_FOLDER).mkdir()
    for path in _paths(state_dir):
        try:
            if path.stat().st_uid != os.geteuid():
                problems.append(f"{path} belongs to another user, who can alter it; chown it to the daemon's user")
            path.chmod(0o750 if path.is_dir() else 0o640)
            _remove_access_lists(path)
            if reader_groups:
                os.setxattr(path, _ACCESS, _access_list(reader_groups, is_folder=path.is_dir()))
            if reader_groups and path.name == REPORTS_FOLDER:
                os.setxattr(path, _DEFAULT, _access_list(reader_groups, is_folder=True))
        except FileNotFoundError:
            continue
        except OSError as error:
            problems.append(f"cannot set who may use {path}: {cause(error)}")
    return problems


def open_to_its_group(state_dir: Path) -> None:
    """Let the folder's group write again, undoing `close_to_writers`."""
    for path in _paths(state_dir):
        with suppress(OSError):
            _remove_access_lists(path)
            path.chmod(0o770 if path.is_dir() else 0o660)


def _remove_access_lists(path: Path) -> None:
    for name in (_ACCESS, _DEFAULT):
        with suppress(OSError):
            os.removexattr(path, name)


def _access_list(groups: Collection[int], *, is_folder: bool) -> bytes:
    read = 0o5 if is_folder else 0o4
    entries = [(_OWNER, read | 0o2, _NO_ID), (_OWNING_GROUP, read, _NO_ID)]
    entries += [*((_GROUP, read, each) for each in sorted(set(groups))), (_MASK, read, _NO_ID), (_OTHERS, 0, _NO_ID)]
    return struct.pack("<I", _VERSION) + b"".join(struct.pack("<HHI", *each) for each in entries)
