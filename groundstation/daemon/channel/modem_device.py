"""Our own modem as a channel's device. It runs in a process of its own, which is replaced if it ends or hangs."""

import asyncio
import logging
import os
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import astuple

import numpy as np

from groundstation.base.children import module_command
from groundstation.daemon.base.context import DaemonContext
from groundstation.daemon.channel.ptt_watch import PttWatch
from groundstation.daemon.tracking.snapshot import TrackingSnapshot
from groundstation.devices.air.base import AirDevice, Delivered, OnDelivered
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
"""How many waveforms the modem listens for at once. Each takes its share of a core."""

_SILENT_S, _SILENT_WHILE_STARTING_S = 10.0, 120.0
_BEGIN_WITHIN_S = 1.5
_SENDING_ALLOWANCE_S = 10.0
_EARLY_S = 10.0
# From the samples that may still be waiting in the modem, to well past the next update.
_DOPPLER_SECONDS = np.arange(-8.0, 9.0)

OnRow = Callable[[str, WaterfallRow], None]
"""A function that takes a channel's name and a new row of its waterfall."""


class ModemDevice(AirDevice):
    """Tells the modem what to listen for, and where; passes on its frames; and gives it one frame at a time to send."""

    def __init__(
        self,
        context: DaemonContext,
        settings: ModemSection,
        link: PeerLink,
        on_delivered: OnDelivered,
        on_row: OnRow,
        tracking: Callable[[], TrackingSnapshot],
        entry: Callable[[], ChannelEntry],
        ptt_watch: PttWatch,
    ) -> None:
        super().__init__(link, on_delivered)
        self._context, self._settings = context, settings
        self._on_row, self._tracking, self._entry = on_row, tracking, entry
        self._stdin: asyncio.StreamWriter | None = None
        self._ptt_watch = ptt_watch
        self._is_started = False
        self._sending_until_s: float | None = None
        self._sending_over: asyncio.Future[SendingOver] | None = None
        self._output_problem: str | None = None
        self._doubt: str | None = None
        self._dropped_before = self._dropped = 0
        self._last_error = ""

    @property
    def doubt(self) -> str | None:
        return self._doubt

    @property
    def losses(self) -> dict[str, int]:
        return {"samples": self._dropped_before + self._dropped}

    def problem(self, mode: Mode) -> str | None:
        # It may be deaf and still transmit, which `rf off` can need.
        if not (self._stdin and self._is_started):
            return f"the modem is not running: {self.link.detail}"
        if mode.upward.waveform is None:
            return f"the mission gives no modulation for the uplink in {mode.name} mode"
        is_iq = sample_format(self._settings.output_format).is_iq
        if problem := mode.upward.waveform.sampling_problem(self._settings.output_rate, is_iq=is_iq):
            return f"the modem's output will not do: {problem}"
        if self._output_problem:
            return f"the modem cannot transmit: {self._output_problem}"
        return "the modem is still transmitting" if self._sending_until_s else None

    async def send(self, frames: Sequence[bytes], mode: Mode) -> str | None:
        """Transmit one frame, and wait until the modem says what became of it."""
        [frame], waveform, now_s = frames, mode.upward.waveform, time.monotonic()
        assert self._stdin and waveform  # The gate has seen to that.
        self._sending_until_s = now_s + mode.upward.air_s(len(frame)) + _SENDING_ALLOWANCE_S
        self._sending_over = asyncio.get_running_loop().create_future()
        self._stdin.write(to_line(SendFrame(frame, astuple(waveform), now_s + _BEGIN_WITHIN_S)))
        over = await self._sending_over
        self._doubt = over.problem
        return over.problem if over.is_dropped else None

    async def _session(self) -> None:
        if not has_modem():
            raise LinkError(MISSING_EXTRA)
        process = await self._spawn()
        assert process.stdin and process.stdout and process.stderr
        self._stdin, self._last_error = process.stdin, ""
        tasks = [asyncio.create_task(self._log(process.stderr)), asyncio.create_task(self._instruct(process.stdin))]
        try:
            await self._follow(process.stdout)
            await asyncio.wait(tasks[:1], timeout=1)
            raise LinkError(f"the modem's process ended: {self._last_error or 'it was killed'}")
        finally:
            may_be_keyed = bool(self._sending_until_s)
            if may_be_keyed:
                self._end_sending(SendingOver("the modem was stopped in the middle of a transmission"))
            self._stdin, self._is_started, self.link.is_starting = None, False, False
            self._dropped_before, self._dropped = self._dropped_before + self._dropped, 0
            for task in tasks:
                task.cancel()
            process.stdin.close()
            # If it was keyed, its watchdog lets go as soon as it is gone.
            with suppress(ProcessLookupError):
                process.kill()
            if may_be_keyed:
                self._unkey()

    def _unkey(self) -> None:
        """Start a watchdog that only unkeys the radio, since the modem's own may have died with it."""
        if url := self._settings.ptt_url:
            arguments = [*module_command("groundstation.modem.ptt_guard"), url, self._settings.ptt_kind]
            # Nothing waits for it, so that it can outlive a daemon that is stopping.
            guard = subprocess.Popen(
                arguments, 0, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
            )
            assert guard.stdin
            with suppress(OSError), guard.stdin:
                guard.stdin.write(b"unkey\n")

    def _end_sending(self, over: SendingOver) -> None:
        self._sending_until_s = None
        self._report("modem_output", "critical", over.problem)
        if self._sending_over and not self._sending_over.done():
            self._sending_over.set_result(over)
        self._context.changed.fire()

    async def _spawn(self) -> asyncio.subprocess.Process:
        settings, station = self._settings, self._context.settings
        # Paths count from the station file's folder. If the package is read-only, compiled code is kept elsewhere.
        paths = {key: str(station.resolve(path)) for key, path in settings.paths().items()}
        cache = os.environ.get("CACHE_DIRECTORY") or str(station.state_dir / "cache")
        is_writable = os.access(os.path.dirname(__file__), os.W_OK)
        environment = {"OPENBLAS_NUM_THREADS": "1"} | ({} if is_writable else {"NUMBA_CACHE_DIR": cache}) | os.environ
        arguments = settings.model_copy(update=paths).model_dump_json(), str(station.state_dir / SAMPLES_FOLDER)
        command, pipe = [*module_command("groundstation.modem.worker"), *arguments], asyncio.subprocess.PIPE
        return await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment)

    async def _follow(self, reports: asyncio.StreamReader) -> None:
        while True:
            patience_s = _SILENT_S if self._is_started else _SILENT_WHILE_STARTING_S
            try:
                line = await asyncio.wait_for(reports.readline(), patience_s)
            except TimeoutError:
                raise LinkError("the modem's process has hung") from None
            if not line.endswith(b"\n"):
                return
            message = from_line(line)
            if isinstance(message, FrameHeard):
                age_s = max(time.monotonic() - message.ended_s, 0.0)
                await self._on_delivered([Delivered(message.hex, 0, age_s, message.measurement)])
            elif isinstance(message, SpectrumRow) and (name := (tracking := self._tracking()).on_antenna()):
                ended = tracking.now - (time.monotonic() - message.ended_s)
                self._on_row(self._entry().name, WaterfallRow(name, ended, *astuple(message)[1:]))
            elif isinstance(message, SendingOver):
                self._end_sending(message)
            elif isinstance(message, ModemHealth):
                self._note_health(message)

    def _note_health(self, health: ModemHealth) -> None:
        if self._sending_until_s and time.monotonic() > self._sending_until_s:
            raise LinkError("the modem's output has hung")
        if health.samples_dropped > self._dropped:
            log.warning("%s has lost %d samples", self.link.name, health.samples_dropped - self._dropped)
        self._is_started, self._dropped = not health.is_starting, health.samples_dropped
        self.link.is_starting = health.is_starting
        if health.output_problem != self._output_problem:
            self._output_problem = health.output_problem
            self._report("modem_output", "critical", health.output_problem)
            self._context.note_change()
        if health.is_keyed is not None:
            self._ptt_watch.note_ptt(self.link.name, health.is_keyed)
        if health.input_problem:
            self.link.mark_down(health.input_problem)
        elif not self.link.is_up:
            self.link.mark_up()
        # A receiver may well be muted between passes.
        self._report("modem_input", "warning", health.warning if self._tracking().on_antenna() else None)

    def _report(self, kind: str, severity: Severity, problem: str | None) -> None:
        self._context.report(Finding(None, kind, self._entry().name, severity if problem else None, problem or ""))

    async def _log(self, stderr: asyncio.StreamReader) -> None:
        async for line in stderr:
            if text := line.decode(errors="replace").strip():
                self._last_error = text
                log.warning("%s: %s", self.link.name, text)

    async def _instruct(self, stdin: asyncio.StreamWriter) -> None:
        stdin.write(to_line(Listen(self._waveforms(self._tracking(), None))))
        told = None
        while True:
            listen = self._listen(self._tracking())
            # A process that has stopped reading gets no more, until it is found to have hung.
            if listen != told and not stdin.transport.get_write_buffer_size():
                stdin.write(to_line(told := listen))
            await self._context.clock.wait(self._context.changed, self._tracking().rest_s(_EARLY_S))

    def _waveforms(self, tracking: TrackingSnapshot, only: str | None) -> list[WaveformName]:
        names = (name for name in tracking.satellites if self._entry().carries(name) and only in (None, name))
        modes = (mode for name in names for mode in tracking.satellites[name].settings.mission.modes)
        rate, is_iq = self._settings.input_rate, self._settings.input_format.is_iq
        waveforms = dict.fromkeys(mode.waveform for mode in modes)
        return [astuple(each) for each in waveforms if each and not each.sampling_problem(rate, is_iq=is_iq)]

    def _listen(self, tracking: TrackingSnapshot) -> Listen:
        """Return what to listen for: the satellite that has the antenna or soon will, and between passes any."""
        own = [name for name in tracking.satellites if self._waveforms(tracking, name)]
        slots = sorted((found for name in own if (found := tracking.next_slot(name))), key=lambda found: found[1].start)
        name = slots[0][0].satellite if slots else next(iter(own), None)
        if name is None:
            return Listen([])
        tracked, is_due = tracking.satellites[name], bool(slots) and slots[0][1].start - tracking.now < _EARLY_S
        frequency_hz = tracked.settings.mission.downlink_hz
        if not (is_due and tracked.orbit):
            others = [] if self._settings.source.is_tuned else self._waveforms(tracking, None)
            waveforms = list(dict.fromkeys([*self._waveforms(tracking, name), *others]))
            return Listen(waveforms[:MOST_WAVEFORMS], frequency_hz)
        rates_km_s = tracked.orbit.track(tracking.settings.site, tracking.now + _DOPPLER_SECONDS).range_rate_km_s
        now_s = time.monotonic()
        shifts = zip(_DOPPLER_SECONDS.tolist(), rates_km_s.tolist(), strict=True)
        doppler = [(now_s + ahead_s, doppler_hz(frequency_hz or 0.0, rate)) for ahead_s, rate in shifts]
        return Listen(self._waveforms(tracking, name)[:MOST_WAVEFORMS], frequency_hz, doppler, name)
