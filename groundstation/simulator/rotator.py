"""A rotator that speaks enough of rotctld's protocol, and moves by the simulation's clock."""

import asyncio
from contextlib import suppress

from groundstation.base.clock import Clock
from groundstation.settings.sections import RotatorSection


class SimulatedRotator:
    """Stands in for rotctld and its rotator in the demo and the tests."""

    def __init__(self, limits: RotatorSection, clock: Clock) -> None:
        self.jammed_axes: set[int] = set()
        self._limits, self._clock = limits, clock
        self._position = self._target = limits.park_deg
        self._moved_s = clock.monotonic()

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, ValueError, asyncio.CancelledError):
            while line := await reader.readline():
                writer.write(self.answer(line.decode(errors="replace")).encode())
                await writer.drain()
        writer.close()

    def position(self) -> tuple[float, float]:
        """Move toward the target for the time that has passed, and return the azimuth and elevation."""
        reach_deg = (self._clock.monotonic() - self._moved_s) * self._limits.slew_deg_s
        azimuth, elevation = (
            now if axis in self.jammed_axes else now + min(max(goal - now, -reach_deg), reach_deg)
            for axis, (now, goal) in enumerate(zip(self._position, self._target, strict=True))
        )
        self._position, self._moved_s = (azimuth, elevation), self._clock.monotonic()
        return self._position

    def answer(self, request: str) -> str:
        """Return the reply to one line of rotctld's extended protocol."""
        azimuth, elevation = self.position()
        match request.removeprefix("+\\").split():
            case ["get_pos"]:
                return f"get_pos:\nAzimuth: {azimuth:.2f}\nElevation: {elevation:.2f}\nRPRT 0\n"
            case ["set_pos", to_azimuth, to_elevation]:
                self._target = float(to_azimuth), float(to_elevation)
                return "set_pos:\nRPRT 0\n"
            case ["stop"]:
                self._target = self._position
                return "stop:\nRPRT 0\n"
            case ["dump_state"]:
                return "dump_state:\nRPRT 0\n"
            case _:
                return "RPRT -11\n"
