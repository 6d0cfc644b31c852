"""A transceiver behind rigctld, or a receiver program that imitates one."""

from contextlib import suppress

from groundstation.devices.hamlib import Hamlib, Refused, Reply
from groundstation.devices.link import LinkError
from groundstation.messages.status import DeviceNote
from groundstation.settings.sections import RadioEnd

_PTT_STATES = ("off", "on", "mic", "data")
"""The states of PTT, in the order of Hamlib's numbers for them."""


class Radio:
    """Reads and sets a transceiver's frequency, mode and PTT, working around the features that it lacks."""

    def __init__(self, hamlib: Hamlib, wants_vfo: bool) -> None:
        self._hamlib = hamlib
        self._vfo = ["currVFO"] if wants_vfo else []
        self.reports_ptt = self._reports_frequency = True
        self.has_satellite_mode = False

    @classmethod
    async def open(cls, hamlib: Hamlib, *, for_split: bool = False) -> "Radio":
        """Find out what the radio supports, without changing anything on it."""
        radio = cls(hamlib, await hamlib.wants_vfo())
        await hamlib.try_extended("get_freq", *radio._vfo, known="get_freq")
        radio._reports_frequency = await radio._can("get_freq")
        radio.reports_ptt = await radio._can("get_ptt")
        if for_split and hamlib.is_extended:
            with suppress(Refused):
                radio.has_satellite_mode = "SATMODE" in (await radio._ask("get_func", "?")).text("").split()
        return radio

    def notes(self, end: RadioEnd) -> list[DeviceNote]:
        """Return what the operator should know about this radio's limits."""
        notes = []
        is_imitator = not self._hamlib.is_extended
        if is_imitator:
            notes.append(DeviceNote("it speaks only the plain protocol, as receiver programs do"))
        if not self._reports_frequency:
            notes.append(DeviceNote("its frequency cannot be read, so it is tuned blind"))
        if end.transmits and not self.reports_ptt:
            text = "it cannot tell when it is keyed, so it keeps the uplink by the clock and a lost PTT goes unseen"
            advice = (
                "if it only receives, set radio.receive_only = true, or name the transmitter in radio.transmit_url"
                if is_imitator
                else "start rigctld with -P, or let radio.key_delay_s cover the TNC's longest wait"
            )
            notes.append(DeviceNote(text, advice))
        if not end.transmits and not end.settings.transmit_url:
            notes.append(DeviceNote("it only receives, so nothing corrects the uplink for Doppler"))
        if end.settings.split and self.has_satellite_mode and end.settings.transmit_vfo in ("VFOA", "VFOB"):
            text = (
                f"transmitting on {end.settings.transmit_vfo} keeps its satellite mode off, so it works only one band"
            )
            notes.append(DeviceNote(text, "for satellites that use two, leave radio.transmit_vfo out"))
        elif end.settings.split and self.has_satellite_mode:
            notes.append(DeviceNote("it has a satellite mode, which is used for satellites that work two bands"))
        return notes

    async def frequency_hz(self) -> float | None:
        """Return the dial's frequency, or None if the radio cannot report it."""
        if self._reports_frequency:
            return (await self._ask("get_freq")).number("Frequency")
        await self._hamlib.check_open()
        return None

    async def is_keyed(self) -> bool:
        """Return whether the radio is transmitting, or False if it cannot report that."""
        try:
            return self.reports_ptt and (await self._ask("get_ptt")).number("PTT") != 0
        except Refused as error:
            if not error.is_unsupported:
                raise
            self.reports_ptt = False
            return False

    async def set_ptt(self, state: str) -> None:
        """Key or unkey the radio. The state is "off", "on", or "mic" or "data" to choose its input as well."""
        await self._ask("set_ptt", _PTT_STATES.index(state))

    async def start_split(self, transmit_vfo: str) -> None:
        try:
            await self._hamlib.ask_if_known("set_split_vfo", *self._vfo, 1, transmit_vfo)
        except Refused:
            # Hamlib puts an Icom into satellite mode and then asks for a split, which that mode rejects.
            await self._hamlib.ask_if_known("set_split_vfo", *self._vfo, 1, transmit_vfo)

    async def tune(self, frequency_hz: int, *, split_transmit: bool = False) -> None:
        # rigctld accepts a negative frequency.
        if frequency_hz <= 0:
            raise LinkError(f"the dial would read {frequency_hz} Hz; check the radio's offsets")
        if split_transmit:
            await self._hamlib.ask_if_known("set_split_freq", *self._vfo, frequency_hz)
        else:
            await self._ask("set_freq", frequency_hz)

    async def set_mode(self, mode: str, width_hz: int | None, *, split_transmit: bool = False) -> None:
        """Set the mode and the passband. Without a width, the radio takes its usual one for the mode."""
        command = "set_split_mode" if split_transmit else "set_mode"
        await self._hamlib.ask_if_known(command, *self._vfo, mode, width_hz or 0)

    async def _can(self, command: str) -> bool:
        try:
            await self._hamlib.ask_if_known(command, *self._vfo)
        except Refused as refusal:
            if refusal.is_device_gone:
                raise
            return False
        return True

    async def _ask(self, command: str, *arguments: object) -> Reply:
        return await self._hamlib.ask(command, *self._vfo, *arguments)
