"""`rf checkout`: tries each spare part in turn, by ordinary provisional commands."""

from groundstation.daemon.parts import Parts
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.errors import StationError
from groundstation.messages.commands import WENT_BACK, CommandRecord
from groundstation.pansat.boards.names import LEVELS, POWER, path_in
from groundstation.pansat.boards.states import Path, Side
from groundstation.pansat.diagnosis import TRIALS, Verdict, best_path, compare, swapped_parts, with_other
from groundstation.pansat.orders import set_path
from groundstation.pansat.requests import CheckoutReport
from groundstation.settings.load import SatelliteSettings

_STATUS_PATIENCE_S = 60.0
_TRIES = 2


class Checkout:
    """One run of the checkout on one satellite."""

    def __init__(self, parts: Parts, satellite: SatelliteSettings, operator: str) -> None:
        self._parts, self._satellite, self._operator = parts, satellite, operator

    @property
    def _telemetry(self) -> Telemetry:
        return self._parts.live.of(self._satellite.name)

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
            failures, why = failures + (record.cause == WENT_BACK), f"{record.stage}: {record.detail}"
            if failures == _TRIES:
                return [
                    Verdict(old, "good", "it carries the link"),
                    Verdict(new, "dead", f"no link through it in {_TRIES} tries"),
                ]
        return [Verdict(old, "good", "it carries the link"), Verdict(new, "untested", why)]

    async def _set(self, side: Side, path: Path) -> CommandRecord:
        sky, queue = self._parts.tracker.sky(), self._parts.commander.queue
        contact = sky.contact(self._satellite.name)
        expires = max(contact.booking.los if contact else sky.now, sky.now + 1)
        [record] = await queue.submit(self._satellite, [set_path(side, path)], self._operator, expires=expires)
        return await queue.finished(record.id)

    async def _settled(self, max_age_s: float = 0.0) -> bool:
        """Waits for a status that is fresh and shows no change pending."""
        clock, tracker = self._parts.commons.clock, self._parts.tracker
        since_s = clock.monotonic() - max_age_s
        while tracker.sky().contact(self._satellite.name) and clock.monotonic() < since_s + _STATUS_PATIENCE_S:
            if self._telemetry.value_since(POWER, since_s) is not None and not self._telemetry.has_change_pending:
                return True
            await clock.sleep(0.5)
        return False

    def _path(self, side: Side) -> Path:
        path = path_in(self._telemetry.values(), side)
        if path is None:
            raise StationError(f"the telemetry of {self._satellite.name} names no {side} path")
        return path

    def _level_db(self, side: Side) -> float:
        """The level that the satellite measures, against what the range and the power should give."""
        sky, telemetry, name = self._parts.tracker.sky(), self._telemetry, self._satellite.name
        level_dbm = telemetry.value(LEVELS[side]) or 0.0
        if side == "tx":
            return level_dbm - (telemetry.value(POWER) or 0.0)
        look = sky.look(name)
        budget = look and sky.budget(name, look.slant_range_km, telemetry.link, sky.pointing_error_deg(look))
        return level_dbm - (budget.uplink.received_dbm if budget else 0.0)
