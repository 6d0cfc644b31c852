"""`archive ...` and `audit`."""

from pathlib import Path

from groundstation.base.errors import StationError
from groundstation.base.times import in_zone
from groundstation.cli import context
from groundstation.cli.context import Json, Last, Since, Until
from groundstation.cli.output import report, table
from groundstation.settings.locate import state_dir_of

archive = context.group("Back up, check and migrate the archive.")


@archive.command()
def backup(file: Path, as_json: Json = False) -> None:
    """Copy the archive to a new file, while the daemon runs or not."""
    with context.archive() as store:
        store.backup(file)
    report(as_json, {"file": str(file), "bytes": file.stat().st_size}, [f"Wrote {file}. Keys are not in it."])


@archive.command()
def check(as_json: Json = False) -> None:
    """Check the archive's integrity."""
    with context.archive() as store:
        problems, version = store.problems(), store.version
    lines = problems or [f"{store.path} is sound (schema {version})."]
    report(as_json, {"schema_version": version, "problems": problems}, lines)
    if problems:
        raise StationError("the archive is damaged; stop the daemon and restore a backup")


@archive.command()
def migrate(as_json: Json = False) -> None:
    """Bring the archive to this release's schema, with the daemon stopped. `run` does so by itself."""
    from groundstation.cli.migrating import migrate_if_needed

    was_needed = migrate_if_needed(state_dir_of(context.station_file()))
    with context.archive() as store:
        version, size_bytes = store.version, store.path.stat().st_size
    line = f"{store.path} {'now has' if was_needed else 'already has'} schema {version}, in {size_bytes / 1e6:.1f} MB."
    report(as_json, {"schema_version": version, "migrated": was_needed, "bytes": size_bytes}, [line])


def audit(since: Since = None, until: Until = None, last: Last = None, as_json: Json = False) -> None:
    """List who asked the station for what: arming, commands, approvals, overrides and reloads."""
    with context.archive() as store:
        entries = store.audit.between(*context.time_range(since, until), last)
    rows = [
        (in_zone(e.time), e.operator, e.action, e.detail, f"REFUSED: {e.refusal}" if e.refusal else "done")
        for e in entries
    ]
    headings = ("Time", "Operator", "Action", "Detail", "Result")
    report(as_json, entries, table(headings, rows, empty="Nothing yet."))
