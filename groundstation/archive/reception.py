"""What ingest remembers of each satellite from one frame to the next: its clock, its records and its streams."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Literal

from groundstation.archive.database import Database
from groundstation.base.serialise import from_plain
from groundstation.base.times import DAY_S, Instant
from groundstation.operations.telemetry.board_clock import BoardClock
from groundstation.operations.telemetry.freshness import Challenge, FreshnessFilter
from groundstation.operations.telemetry.records import ClockMark, Spans
from groundstation.protocol.reassembly import Stream, Streams

Work = Literal["live", "import", "redecode"]
"""Each has streams of its own, so that an import cannot break up the packets of a pass."""


class ReceptionStore:
    """Keeps what is needed to join, date and judge a satellite's next packets, across restarts."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def streams(self, work: Work) -> dict[str, Streams]:
        """Return the pieces of packets that wait for the rest, by satellite."""
        prefix = f"streams/{work}/"
        keys = self._database.run("SELECT key FROM state WHERE key GLOB ?", [f"{prefix}*"]).fetchall()
        return {key.removeprefix(prefix): from_plain(dict[str, Stream], self._database.recall(key)) for (key,) in keys}

    def set_streams(self, work: Work, streams: Mapping[str, Streams]) -> None:
        for satellite, own in streams.items():
            self._database.remember(f"streams/{work}/{satellite}", own)

    def forget_streams(self, work: Work) -> None:
        self._database.run("DELETE FROM state WHERE key GLOB ?", [f"streams/{work}/*"])

    def held(self, satellite: str) -> Spans:
        """Return the ranges of on-board record numbers that have been downloaded.

        They are kept apart from the samples, so that what retention has deleted is not downloaded again.
        """
        return [(first, end) for first, end in self._database.recall(f"records/{satellite}", [])]

    def set_held(self, satellite: str, held: Spans) -> None:
        self._database.remember(f"records/{satellite}", held[-5000:])

    def freshness_filter(self, satellite: str) -> FreshnessFilter:
        """Return what has been learnt so far of the order of a satellite's packets."""
        stored: FreshnessFilter = from_plain(FreshnessFilter, self._database.recall(f"news/{satellite}", {}))
        return stored

    def set_freshness_filter(self, satellite: str, freshness_filter: FreshnessFilter) -> None:
        self._database.remember(f"news/{satellite}", asdict(freshness_filter))

    def board_clock(self, satellite: str, work: Work) -> BoardClock:
        return BoardClock(**self._database.recall(f"board clock/{work}/{satellite}", {}))

    def set_board_clock(self, satellite: str, work: Work, clock: BoardClock) -> None:
        self._database.remember(f"board clock/{work}/{satellite}", asdict(clock))

    @property
    def has_been_wired(self) -> bool:
        """Whether the archive has ever had a packet from a cable."""
        return bool(self._database.one("SELECT 1 FROM state WHERE key GLOB 'board clock/*' LIMIT 1"))

    def challenge(self, satellite: str) -> Challenge | None:
        """Return the newest command counter and when it was taken, as `CommandStore.use_counter` noted them."""
        found = self._database.recall(f"challenge/{satellite}")
        return Challenge(*found) if found else None

    def clock_marks(self, satellite: str, until: Instant, most: int = 200) -> list[ClockMark]:
        """Return the readings of a satellite's clock from the 30 days up to `until`, newest first."""
        rows = self._database.run(
            "SELECT time, boot, clock_s FROM clock_marks WHERE satellite = ? AND time BETWEEN ? AND ?"
            " ORDER BY time DESC LIMIT ?",
            [satellite, until - 30 * DAY_S, until, most],
        )
        return [ClockMark(*row) for row in rows]

    def add_clock_mark(self, satellite: str, mark: ClockMark) -> None:
        self._database.run(
            "INSERT OR REPLACE INTO clock_marks VALUES (?, ?, ?, ?)", [satellite, mark.time, mark.boot, mark.clock_s]
        )
