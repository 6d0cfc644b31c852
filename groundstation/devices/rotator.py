"""An antenna rotator behind rotctld."""

import math

from groundstation.base.errors import StationError
from groundstation.devices.hamlib import Hamlib, Refused, Reply
from groundstation.devices.link import LinkError
from groundstation.messages.status import DeviceNote
from groundstation.operations.tracking.rotator_frame import Advertised, Position, Range, RotatorFrame, frame_for
from groundstation.operations.tracking.rotator_plan import within_limits
from groundstation.settings.sections import RotatorSection

_SLOW_S = 2.0


class Rotator:
    """Reads and moves an antenna rotator within its limits, working around the features that it lacks."""

    def __init__(self, hamlib: Hamlib, frame: RotatorFrame) -> None:
        self._hamlib, self._frame, self.limits = hamlib, frame, frame.limits
        self.is_blind = not frame.limits.readback
        self._can_stop, self._has_been_read = True, False
        self._slowest_turn_s = 0.0

    @classmethod
    async def open(cls, hamlib: Hamlib, settings: RotatorSection) -> "Rotator":
        """Find out the rotator's protocol and limits, without moving it."""
        state = await hamlib.try_extended("dump_state", known="get_pos")
        if not hamlib.is_extended:
            await hamlib.try_extended("get_pos", known="get_pos")
        try:
            return cls(hamlib, frame_for(settings, _advertised(state) if state else Advertised()))
        except StationError as error:
            raise LinkError(str(error)) from None

    @property
    def turn_s(self) -> float:
        """The time that one reading and one move take, or 0 if that is too short to matter."""
        reading_s = self._hamlib.took_s.get("get_pos", 0.0)
        turn_s = reading_s + self._hamlib.took_s.get("set_pos", 2 * reading_s)
        return turn_s if turn_s > _SLOW_S else 0.0

    def notes(self) -> list[DeviceNote]:
        """Return what the operator should know about this rotator's limits."""
        notes = list(self._frame.notes)
        if self._frame.advertised.azimuth_range_deg is None:
            speaks = "" if self._hamlib.is_extended else "speaks only the plain protocol, and "
            notes.append(DeviceNote(f"it {speaks}does not give its limits, so the station file's are trusted"))
        if self.is_blind:
            blind = "its position cannot be read, so it is steered blind and a stall goes unseen"
            advice = "the gate stays shut until you set rotator.readback = false, to transmit by reckoning"
            notes.append(DeviceNote(blind, advice if self.limits.readback else ""))
        if not self._can_stop:
            notes.append(DeviceNote("it refuses to stop", "switch its controller off before anyone climbs the mast"))
        self._slowest_turn_s = max(self._slowest_turn_s, self.turn_s)
        if self._slowest_turn_s:
            slow = f"a reading and a move take up to {self._slowest_turn_s:.0f} s, so it follows a pass in steps"
            notes.append(DeviceNote(slow, "lower rotctld's post_write_delay, or raise its serial speed"))
        return notes

    async def position(self) -> Position | None:
        """Return the position, or None if the rotator never reports one. Raise `Refused` if this reading fails."""
        readings = await self._readings()
        return readings[0] if readings else None

    async def move(self, azimuth_deg: float, elevation_deg: float) -> None:
        # rotctld accepts "nan".
        if not math.isfinite(azimuth_deg + elevation_deg):
            raise ValueError("a position must be finite")
        target = within_limits(self.limits, round(azimuth_deg, 2), round(elevation_deg, 2))
        await self._hamlib.ask("set_pos", *(round(each, 2) for each in self._frame.to_device(target)))

    async def stop(self) -> None:
        """Stop the rotator. If it refuses, send it to its present position, provided that is unambiguous."""
        try:
            await self._hamlib.ask_if_known("stop")
        except Refused as refusal:
            self._can_stop = self._can_stop and not refusal.is_unsupported
            if len(readings := await self._readings()) != 1:
                raise
            await self.move(*readings[0])

    async def _readings(self) -> list[Position]:
        """Read the rotator, and return each position that the reading could mean: none if it has no readback."""
        if self.is_blind:
            await self._hamlib.check_open()
            return []
        try:
            reply = await (self._hamlib.ask if self._has_been_read else self._hamlib.ask_if_known)("get_pos")
        except Refused as refusal:
            if self._has_been_read or not refusal.is_unsupported:
                raise
            self.is_blind = True
            return []
        self._has_been_read = True
        elevation = reply.number("Elevation") if self._frame.has_elevation else 0.0
        return self._frame.readings_of((reply.number("Azimuth"), elevation))


def _advertised(state: Reply) -> Advertised:
    def limits(name: str, short: str) -> Range | None:
        low = state.number_if_any(f"Minimum {name}", f"min_{short}")
        high = state.number_if_any(f"Maximum {name}", f"max_{short}")
        return None if low is None or high is None else (low, high)

    model = state.number_if_any("Rotor Model")
    return Advertised(
        None if model is None else int(model),
        limits("Azimuth", "az"),
        limits("Elevation", "el"),
        is_south_zero=bool(state.number_if_any("South Zero", "south_zero")),
        is_azimuth_only=state.text("rot_type") == "Az",
    )
