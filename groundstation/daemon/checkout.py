"""`rf checkout`: tries each spare part in turn, by ordinary provisional commands."""

from dataclasses import dataclass

from groundstation.daemon.command_queue import CommandQueue
from groundstation.daemon.flight import WENT_BACK
from groundstation.daemon.satellite import Satellite
from groundstation.daemon.station import Station
from groundstation.errors import StationError
from groundstation.mission.boards import LEVELS, path_in, set_path
from groundstation.operations.checkout import TRIALS, Verdict, best_path, compare, swapped_parts, with_other
from groundstation.operations.commands import CommandRecord
from groundstation.rf.boards import Path, Side

_STATUS_PATIENCE_S = 60.0
_TRIES = 2


@dataclass(frozen=True)
class CheckoutReport:
    satellite: str
    verdicts: list[Verdict]
    faulty: list[str]
    is_complete: bool
    rx: Path
    tx: Path


class Checkout:
    def __init__(self, station: Station, queue: CommandQueue, satellite: Satellite, operator: str) -> None:
        self._station, self._queue, self._satellite, self._operator = station, queue, satellite, operator

    async def run(self) -> CheckoutReport:
        if not await self._settled():
            raise StationError(f"{self._satellite.name} does not answer, so there is no working path to start from")
        original: dict[Side, Path] = {"rx": self._path("rx"), "tx": self._path("tx")}
        verdicts: list[Verdict] = []
        for side, part in TRIALS:
            verdicts += await self._try(side, part)
        is_restored = True
        for side, path in original.items():
            wanted = best_path(side, path, verdicts)
            for _ in range(_TRIES):
                if self._path(side) != wanted and await self._settled(5):
                    await self._set(side, wanted)
            is_restored &= self._path(side) == wanted
        faulty = [each.part for each in verdicts if each.health in ("dead", "weak")]
        is_complete = is_restored and all(each.health != "untested" for each in verdicts)
        return CheckoutReport(self._satellite.name, verdicts, faulty, is_complete, self._path("rx"), self._path("tx"))

    async def _try(self, side: Side, part: str) -> list[Verdict]:
        working = self._path(side)
        tried = with_other(working, part)
        old, new = swapped_parts(side, working, tried)
        failures, why = 0, "the pass ended, or the satellite fell silent"
        # Lost frames can undo a trial of a sound part, so one failure condemns nothing.
        for _ in range(_TRIES + 1):
            if not await self._settled(1) or self._path(side) != working:
                break
            before_db = self._level_db(side)
            record = await self._set(side, tried)
            if record.outcome == "succeeded":
                return compare(old, new, self._level_db(side) - before_db)
            failures, why = failures + (record.detail == WENT_BACK), f"{record.stage}: {record.detail}"
            if failures == _TRIES:
                return [
                    Verdict(old, "good", "it carries the link"),
                    Verdict(new, "dead", f"no link through it in {_TRIES} tries"),
                ]
        return [Verdict(old, "good", "it carries the link"), Verdict(new, "untested", why)]

    async def _set(self, side: Side, path: Path) -> CommandRecord:
        contact, now = self._satellite.contact, self._station.clock.now()
        expires = max(contact.booking.los if contact else now, now + 1)
        [record] = self._queue.submit(self._satellite, [set_path(side, path)], self._operator, expires=expires)
        return await self._queue.finished(record.id)

    async def _settled(self, max_age_s: float = 0.0) -> bool:
        """Waits for a status that is fresh and shows no change pending."""
        clock, satellite = self._station.clock, self._satellite
        since_s = clock.monotonic() - max_age_s
        while satellite.contact and clock.monotonic() < since_s + _STATUS_PATIENCE_S:
            if satellite.value("power_dbm", since_s) is not None and not satellite.has_change_pending:
                return True
            await clock.sleep(0.5)
        return False

    def _path(self, side: Side) -> Path:
        path = path_in(self._satellite.values(), side)
        if path is None:
            raise StationError(f"the telemetry of {self._satellite.name} names no {side} path")
        return path

    def _level_db(self, side: Side) -> float:
        """The level that the satellite measures, against what the range and the power should give."""
        satellite, track = self._satellite, self._satellite.track
        level_dbm = satellite.value(LEVELS[side]) or 0.0
        if side == "tx":
            return level_dbm - (satellite.value("power_dbm") or 0.0)
        budget = track and self._station.budget(
            satellite, track.slant_range_km, satellite.mode, track.pointing_error_deg
        )
        return level_dbm - (budget.uplink.received_dbm if budget else 0.0)
