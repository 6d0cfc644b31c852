"""Our own modem as a channel's device. It runs in a process of its own, which is replaced if it ends or hangs."""

import asyncio
import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple

import numpy as np

from groundstation.children import own_module
from groundstation.daemon.base.commons import Commons
from groundstation.daemon.channel.device import Delivered, OnDelivered
from groundstation.daemon.tracking.snapshot import Sky
from groundstation.devices.link import LinkError, PeerLink
from groundstation.messages.alarms import Severity
from groundstation.messages.modem import (
    FrameHeard,
    Listen,
    ModemHealth,
    SendFrame,
    SendingOver,
    SpectrumRow,
    WaveformName,
    from_line,
    to_line,
)
from groundstation.messages.signal import WaterfallRow
from groundstation.mission.model import Mode
from groundstation.operations.alarms import Finding
from groundstation.orbit.look import doppler_hz
from groundstation.protocol.sample_format import sample_format
from groundstation.protocol.waveform import MISSING_EXTRA, has_modem
from groundstation.settings.modem import ModemSection
from groundstation.settings.sections import ChannelEntry

log = logging.getLogger(__name__)

SAMPLES_FOLDER = "samples"
MOST_WAVEFORMS = 4
"""Listened for at once, since each takes its share of a core."""

_SILENT_S, _SILENT_WHILE_STARTING_S = 10.0, 120.0
_BEGIN_WITHIN_S = 1.5
_SENDING_ALLOWANCE_S = 10.0
_EARLY_S = 10.0
# From the samples that may still be waiting in the modem, to well past the next update.
_DOPPLER_SECONDS = np.arange(-8.0, 9.0)

OnRow = Callable[[str, WaterfallRow], None]
"""Is given the channel's name too."""


class ModemDevice:
    """Tells the modem what to listen for, and where; passes on its frames; and gives it one frame at a time to send."""

    most_unanswered = None

    def __init__(
        self,
        commons: Commons,
        settings: ModemSection,
        link: PeerLink,
        on_delivered: OnDelivered,
        on_row: OnRow,
        sky: Callable[[], Sky],
        entry: Callable[[], ChannelEntry],
    ) -> None:
        self._commons, self._settings, self.link = commons, settings, link
        self._on_delivered, self._on_row, self._sky, self._entry = on_delivered, on_row, sky, entry
        self._orders: asyncio.StreamWriter | None = None
        self._is_started = False
        self._sending_until_s: float | None = None
        self._dropped_before = self._dropped = 0
        self._last_words = ""

    @property
    def is_stalled(self) -> bool:
        return False  # It never holds a frame back: one that cannot begin at once is dropped.

    @property
    def losses(self) -> dict[str, int]:
        return {"samples": self._dropped_before + self._dropped}

    def problem(self, mode: Mode) -> str | None:
        # It may be deaf and still transmit, which `rf off` can need.
        if not (self._orders and self._is_started):
            return f"the modem is not running: {self.link.detail}"
        if mode.upward.waveform is None:
            return f"the mission gives no modulation for the uplink in {mode.name} mode"
        settings = self._settings
        if problem := mode.upward.waveform.misfit(
            settings.output_rate, is_iq=sample_format(settings.output_format).is_iq
        ):
            return f"the modem's output will not do: {problem}"
        return "the modem is still transmitting" if self._sending_until_s else None

    def send(self, frame: bytes, mode: Mode) -> None:
        waveform, now_s = mode.upward.waveform, time.monotonic()
        assert self._orders and waveform  # The gate has seen to that.
        self._sending_until_s = now_s + mode.upward.air_s(len(frame)) + _SENDING_ALLOWANCE_S
        self._orders.write(to_line(SendFrame(frame, astuple(waveform), now_s + _BEGIN_WITHIN_S)))

    async def run(self) -> None:
        await self.link.keep(self._session)

    async def _session(self) -> None:
        if not has_modem():
            raise LinkError(MISSING_EXTRA)
        process = await self._spawn()
        assert process.stdin and process.stdout and process.stderr
        self._orders, self._last_words = process.stdin, ""
        tasks = [asyncio.create_task(self._log(process.stderr)), asyncio.create_task(self._instruct(process.stdin))]
        try:
            await self._follow(process.stdout)
            await asyncio.wait(tasks[:1], timeout=1)
            raise LinkError(f"the modem's process ended: {self._last_words or 'it was killed'}")
        finally:
            if self._sending_until_s:
                self._report("modem_output", "critical", "the modem was stopped in the middle of a transmission")
            self._orders, self._is_started, self._sending_until_s = None, False, None
            self._dropped_before, self._dropped = self._dropped_before + self._dropped, 0
            for task in tasks:
                task.cancel()
            process.stdin.close()
            # If it was keyed, its watchdog lets go as soon as it is gone.
            with suppress(ProcessLookupError):
                process.kill()

    async def _spawn(self) -> asyncio.subprocess.Process:
        settings, station = self._settings, self._commons.settings
        # Paths count from the station file's folder. If the package is read-only, compiled code is kept elsewhere.
        paths = {key: str(station.resolve(path)) for key, path in settings.paths().items()}
        cache = os.environ.get("CACHE_DIRECTORY") or str(station.state_dir / "cache")
        is_writable = os.access(os.path.dirname(__file__), os.W_OK)
        environment = {"OPENBLAS_NUM_THREADS": "1"} | ({} if is_writable else {"NUMBA_CACHE_DIR": cache}) | os.environ
        arguments = settings.model_copy(update=paths).model_dump_json(), str(station.state_dir / SAMPLES_FOLDER)
        pipe = asyncio.subprocess.PIPE
        return await asyncio.create_subprocess_exec(
            *own_module("groundstation.modem.worker"), *arguments, stdin=pipe, stdout=pipe, stderr=pipe, env=environment
        )

    async def _follow(self, reports: asyncio.StreamReader) -> None:
        while True:
            try:
                line = await asyncio.wait_for(
                    reports.readline(), _SILENT_S if self._is_started else _SILENT_WHILE_STARTING_S
                )
            except TimeoutError:
                raise LinkError("the modem's process has hung") from None
            if not line.endswith(b"\n"):
                return
            message = from_line(line)
            if isinstance(message, FrameHeard):
                age_s = max(time.monotonic() - message.ended_s, 0.0)
                await self._on_delivered([Delivered(message.hex, 0, age_s, message.measurement)])
            elif isinstance(message, SpectrumRow) and (name := (sky := self._sky()).on_antenna()):
                ended = sky.now - (time.monotonic() - message.ended_s)
                self._on_row(self._entry().name, WaterfallRow(name, ended, *astuple(message)[1:]))
            elif isinstance(message, SendingOver):
                self._sending_until_s = None
                self._report("modem_output", "critical", message.problem)
                self._commons.changed.fire()
            elif isinstance(message, ModemHealth):
                self._note_health(message)

    def _note_health(self, health: ModemHealth) -> None:
        if self._sending_until_s and time.monotonic() > self._sending_until_s:
            raise LinkError("the modem's output has hung")
        if health.samples_dropped > self._dropped:
            log.warning("%s has lost %d samples", self.link.name, health.samples_dropped - self._dropped)
        self._is_started, self._dropped = not health.is_starting, health.samples_dropped
        if health.input_problem:
            self.link.mark_down(health.input_problem)
        elif not self.link.is_up:
            self.link.mark_up()
        # A receiver may well be muted between passes.
        self._report("modem_input", "warning", health.warning if self._sky().on_antenna() else None)

    def _report(self, kind: str, severity: Severity, problem: str | None) -> None:
        self._commons.report(Finding(None, kind, self._entry().name, severity if problem else None, problem or ""))

    async def _log(self, complaints: asyncio.StreamReader) -> None:
        async for line in complaints:
            if text := line.decode(errors="replace").strip():
                self._last_words = text
                log.warning("%s: %s", self.link.name, text)

    async def _instruct(self, orders: asyncio.StreamWriter) -> None:
        orders.write(to_line(Listen(self._waveforms(self._sky(), None))))
        told = None
        while True:
            listen = self._listen(self._sky())
            # A process that has stopped reading gets no more, until it is found to have hung.
            if listen != told and not orders.transport.get_write_buffer_size():
                orders.write(to_line(told := listen))
            await self._commons.clock.wait(self._commons.changed, self._sky().rest_s(_EARLY_S))

    def _waveforms(self, sky: Sky, only: str | None) -> list[WaveformName]:
        names = (name for name in sky.satellites if self._entry().carries(name) and only in (None, name))
        modes = (mode for name in names for mode in sky.satellites[name].settings.mission.modes)
        rate, is_iq = self._settings.input_rate, self._settings.input_format.is_iq
        waveforms = dict.fromkeys(mode.waveform for mode in modes)
        return [astuple(each) for each in waveforms if each and not each.misfit(rate, is_iq=is_iq)]

    def _listen(self, sky: Sky) -> Listen:
        """For the satellite that has the antenna, or is about to. Between passes, for any that it can."""
        own = [name for name in sky.satellites if self._waveforms(sky, name)]
        slots = sorted((found for name in own if (found := sky.next_slot(name))), key=lambda found: found[1].start)
        name = slots[0][0].satellite if slots else next(iter(own), None)
        if name is None:
            return Listen([])
        tracked, is_due = sky.satellites[name], bool(slots) and slots[0][1].start - sky.now < _EARLY_S
        frequency_hz = tracked.settings.mission.downlink_hz
        if not (is_due and tracked.orbit):
            others = [] if self._settings.input_kind == "rtl_tcp" else self._waveforms(sky, None)
            return Listen(list(dict.fromkeys([*self._waveforms(sky, name), *others]))[:MOST_WAVEFORMS], frequency_hz)
        rates_km_s, now_s = (
            tracked.orbit.track(sky.settings.site, sky.now + _DOPPLER_SECONDS).range_rate_km_s,
            time.monotonic(),
        )
        shifts = zip(_DOPPLER_SECONDS.tolist(), rates_km_s.tolist(), strict=True)
        doppler = [(now_s + ahead_s, doppler_hz(frequency_hz or 0.0, rate)) for ahead_s, rate in shifts]
        return Listen(self._waveforms(sky, name)[:MOST_WAVEFORMS], frequency_hz, doppler, name)
