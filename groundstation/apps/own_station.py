"""The station file that the demo or the bench writes for itself, and how other commands find it."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from groundstation.base.errors import StationError
from groundstation.settings.locate import FILE_NAME, running_demo_link


def station_file_in(folder: Path, mark: str, what: str) -> Path:
    """Make the folder, and return the path of its station file. Refuse one that does not begin with `mark`."""
    path = folder / FILE_NAME
    if path.exists() and not path.read_bytes().startswith(mark.encode()):
        raise StationError(f"{path} is a real station's file; give the {what} another --state-dir")
    if not path.exists() and (folder / "archive.sqlite").exists():
        raise StationError(f"{folder} holds a real station's archive; give the {what} another --state-dir")
    folder.mkdir(parents=True, exist_ok=True)
    return path


@asynccontextmanager
async def discoverable(path: Path) -> AsyncIterator[None]:
    """Link to the station file while its daemon runs, so that other commands can find it."""
    link = running_demo_link()
    with suppress(OSError):
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(path)
    try:
        yield
    finally:
        with suppress(OSError):
            if link.readlink() == path:
                link.unlink()
