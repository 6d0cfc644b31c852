"""Keeps the last good elements of each satellite."""

import logging
import time
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

from groundstation.archive.archive import Archive
from groundstation.archive.database import ArchiveError
from groundstation.archive.keys import KeyStore
from groundstation.base.errors import StationError
from groundstation.base.times import Instant
from groundstation.operations.tracking.element_choice import ElementChoice, choose_elements
from groundstation.orbit.elements import ElementSet
from groundstation.settings.model import SatelliteSettings

log = logging.getLogger(__name__)


def _key(satellite: SatelliteSettings) -> str:
    # Naming another source in the station file starts afresh, which is the way back from a wrong set.
    return f"elements/{satellite.name}/{satellite.mission.norad_id}/{satellite.elements_file}/{satellite.elements_url}"


def keep(store: KeyStore, satellite: SatelliteSettings, sets: list[ElementSet]) -> None:
    """Store the sets as the satellite's last good elements."""
    store.remember(_key(satellite), [asdict(each) for each in sets])


def best_elements(archive: Archive, satellite: SatelliteSettings, now: Instant) -> ElementChoice:
    """Return the element file's sets, or the stored ones if the file is damaged or they are better."""
    kept = [ElementSet(**each) for each in archive.recall(_key(satellite), [])]
    try:
        return choose_elements(satellite.local_sets(), kept, now)
    except StationError as error:
        if not kept:
            raise
        log.warning("%s; using the last good elements of %s", error, satellite.name)
        return ElementChoice(kept, str(error))


def known_elements(state_dir: Path, satellite: SatelliteSettings) -> ElementChoice:
    """Return the elements that the daemon would use. This also works where there is no archive."""
    try:
        with closing(Archive(state_dir, create=False)) as archive:
            return best_elements(archive, satellite, time.time())
    except ArchiveError:
        return choose_elements(satellite.local_sets(), [], time.time())
