"""The last good elements of each satellite."""

import logging
import math
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

from groundstation.archive.archive import Archive
from groundstation.archive.database import ArchiveError
from groundstation.errors import StationError
from groundstation.orbit.elements import ElementSet
from groundstation.settings.load import SatelliteSettings

log = logging.getLogger(__name__)


def _key(satellite: SatelliteSettings) -> str:
    # Naming another source in the station file starts afresh, which is the way back from a wrong set.
    return f"elements/{satellite.name}/{satellite.mission.norad_id}/{satellite.elements_file}/{satellite.elements_url}"


def keep(archive: Archive, satellite: SatelliteSettings, sets: list[ElementSet]) -> None:
    archive.remember(_key(satellite), [asdict(each) for each in sets])


def is_older(found: list[ElementSet], held: list[ElementSet]) -> bool:
    return bool(held) and max((each.epoch for each in found), default=-math.inf) < max(each.epoch for each in held)


def best_sets(archive: Archive, satellite: SatelliteSettings) -> list[ElementSet]:
    """The element file's, unless it is damaged or older than what was kept."""
    kept = [ElementSet(**each) for each in archive.recall(_key(satellite), [])]
    try:
        found = satellite.local_sets()
    except StationError as error:
        if not kept:
            raise
        log.warning("%s; using the last good elements of %s", error, satellite.name)
        return kept
    return kept if is_older(found, kept) else found


def known_sets(state_dir: Path, satellite: SatelliteSettings) -> list[ElementSet]:
    """What the daemon would use, for a command that may run where there is no archive."""
    try:
        with closing(Archive(state_dir, create=False)) as archive:
            return best_sets(archive, satellite)
    except ArchiveError:
        return satellite.local_sets()
