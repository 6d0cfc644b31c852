"""Extracts the body of a PACSAT file, so that nothing in it can choose a path or fill a disk."""

import gzip
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO

from groundstation.base.errors import StationError
from groundstation.base.text import MIB
from groundstation.protocol.pacsat.header import FileHeader, Item

MAX_UNPACKED_BYTES = 64 * MIB
_NONE, _ZIP, _GZIP = 0, 2, 3
_CHUNK_BYTES = 1 << 16
_SAFE_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # The others are unpacked without a bound on memory.


def safe_name(text: str) -> str:
    """Reduce a file name to one harmless component of a path."""
    last = re.split(r"[\\/:]", text)[-1]
    return re.sub(r"[^A-Za-z0-9._-]+", "_", last).strip("._-")[-80:] or "file"


def unpacked(header: FileHeader, body: IO[bytes]) -> Iterator[bytes]:
    """Yield a file's decompressed body. Raise `StationError` if it is damaged, too large, or of an unsupported kind."""
    total = 0
    try:
        stream = _opened(header.number(Item.COMPRESSION), body)
        while chunk := stream.read(_CHUNK_BYTES):
            if (total := total + len(chunk)) > MAX_UNPACKED_BYTES:
                raise StationError(
                    f"it unpacks to more than {MAX_UNPACKED_BYTES // MIB} MiB; --raw saves it as it came"
                )
            yield chunk
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error):
        raise StationError("its compression is damaged, or has a password; --raw saves it as it came") from None


def _opened(compression: int, body: IO[bytes]) -> IO[bytes] | gzip.GzipFile:
    if compression == _ZIP:
        archive = zipfile.ZipFile(body)
        members = [each for each in archive.infolist() if not each.filename.endswith("/")]  # is_dir fails on no name
        if len(members) == 1 and members[0].compress_type in _SAFE_METHODS:
            return archive.open(members[0])
    elif compression in (_NONE, _GZIP):
        return gzip.GzipFile(fileobj=body, mode="rb") if compression else body
    raise StationError("only gzip, and ZIP with one deflated file, are unpacked; --raw saves it as it came")
