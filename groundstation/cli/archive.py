"""`archive ...`."""

from pathlib import Path

from groundstation.cli import context
from groundstation.cli.context import Json
from groundstation.cli.output import report
from groundstation.errors import StationError

archive = context.group("Back up and check the archive.")


@archive.command()
def backup(file: Path, as_json: Json = False) -> None:
    """Copy the archive to a new file, while the daemon runs or not."""
    with context.archive() as store:
        store.backup(file)
    report(as_json, {"file": str(file), "bytes": file.stat().st_size}, lambda: [f"Wrote {file}. Keys are not in it."])


@archive.command()
def check(as_json: Json = False) -> None:
    """Check the archive's integrity."""
    with context.archive() as store:
        problems, version = store.problems(), store.version
    report(
        as_json,
        {"schema_version": version, "problems": problems},
        lambda: problems or [f"{store.path} is sound (schema {version})."],
    )
    if problems:
        raise StationError("the archive is damaged; stop the daemon and restore a backup")
