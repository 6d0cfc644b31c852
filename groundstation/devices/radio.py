"""A transceiver behind rigctld."""

from groundstation.devices.hamlib import Hamlib, Refused, Reply
from groundstation.devices.link import LinkError


class Radio:
    """Reads and sets a transceiver's frequency through rigctld."""

    def __init__(self, hamlib: Hamlib, wants_vfo: bool) -> None:
        self._hamlib = hamlib
        self._vfo = ["currVFO"] if wants_vfo else []
        self._reports_ptt = True

    @classmethod
    async def open(cls, hamlib: Hamlib) -> "Radio":
        return cls(hamlib, await hamlib.wants_vfo())

    async def frequency_hz(self) -> float:
        return (await self._ask("get_freq")).number("Frequency")

    async def is_keyed(self) -> bool:
        """False for a radio that cannot tell."""
        try:
            return self._reports_ptt and (await self._ask("get_ptt")).number("PTT") != 0
        except Refused as error:
            if not error.is_unsupported:
                raise
            self._reports_ptt = False
            return False

    async def set_ptt(self, is_keyed: bool) -> None:
        await self._ask("set_ptt", int(is_keyed))

    async def start_split(self) -> None:
        await self._ask("set_split_vfo", 1, "VFOB")

    async def tune(self, frequency_hz: int, *, split_transmit: bool = False) -> None:
        # rigctld accepts a negative frequency.
        if frequency_hz <= 0:
            raise LinkError(f"the dial would read {frequency_hz} Hz; check the radio's offsets")
        await self._ask("set_split_freq" if split_transmit else "set_freq", frequency_hz)

    async def _ask(self, command: str, *arguments: object) -> Reply:
        return await self._hamlib.ask(command, *self._vfo, *arguments)
