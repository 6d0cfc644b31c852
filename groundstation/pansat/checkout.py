"""`rf checkout`: tries each spare part in turn, by ordinary provisional commands."""

from groundstation.base.errors import StationError
from groundstation.daemon.parts import Parts
from groundstation.daemon.telemetry.snapshot import Telemetry
from groundstation.messages.commands import WENT_BACK, CommandRecord, Order
from groundstation.pansat.diagnosis import TRIALS, Verdict, best_path, compare, swapped_parts, with_other
from groundstation.pansat.requests import CheckoutReport
from groundstation.rf.boards.names import LEVELS, PARTS, POWER, path_in
from groundstation.rf.boards.states import Path, Side
from groundstation.settings.model import SatelliteSettings

_STATUS_TIMEOUT_S = 60.0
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
        carries_the_link = Verdict(old, "good", "it carries the link")
        failures, why = 0, "the pass ended, or the satellite fell silent"
        # Lost frames can undo a trial of a sound part, so one failure condemns nothing.
        for _ in range(_TRIES + 1):
            if not await self._settled(1) or self._path(side) != working:
                break
            before_db = self._level_db(side)
            record = await self._set(side, tried)
            if record.outcome == "succeeded":
                return compare(old, new, self._level_db(side) - before_db)
            if record.cause == WENT_BACK:
                failures += 1
            why = f"{record.stage}: {record.detail}"
            if failures == _TRIES:
                return [carries_the_link, Verdict(new, "dead", f"no link through it in {_TRIES} tries")]
        return [carries_the_link, Verdict(new, "untested", why)]

    async def _set(self, side: Side, path: Path) -> CommandRecord:
        tracking, queue = self._parts.tracker.snapshot(), self._parts.commander.queue
        contact = tracking.contact(self._satellite.name)
        expires = max(contact.booking.los if contact else tracking.now, tracking.now + 1)
        expires += _STATUS_TIMEOUT_S if self._satellite.is_wired else 0
        [record] = await queue.submit(self._satellite, [set_path(side, path)], self._operator, expires=expires)
        return await queue.finished(record.id)

    async def _settled(self, max_age_s: float = 0.0) -> bool:
        """Wait for a fresh status that shows no change pending, and return whether one came."""
        clock, tracker = self._parts.context.clock, self._parts.tracker
        since_s = clock.monotonic() - max_age_s
        is_wired = self._satellite.is_wired
        while (
            is_wired or tracker.snapshot().contact(self._satellite.name)
        ) and clock.monotonic() < since_s + _STATUS_TIMEOUT_S:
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
        """Return the level that the satellite measures, relative to what the range and the power should give."""
        tracking, telemetry, name = self._parts.tracker.snapshot(), self._telemetry, self._satellite.name
        level_dbm = telemetry.value(LEVELS[side]) or 0.0
        if side == "tx":
            return level_dbm - (telemetry.value(POWER) or 0.0)
        look = tracking.look(name)
        budget = look and tracking.budget(name, look.slant_range_km, telemetry.link, tracking.pointing_error_deg(look))
        return level_dbm - (budget.uplink.received_dbm if budget else 0.0)


def set_path(side: Side, path: Path) -> Order:
    return Order(f"set_{side}_path", {part: getattr(path, part) for part in PARTS})
