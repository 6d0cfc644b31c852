"""The modem's commands: `demodulate`, `modulate` and `modem`."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from groundstation.base.errors import StationError, suggestion
from groundstation.base.serialise import members
from groundstation.base.times import iso
from groundstation.cli import context
from groundstation.cli.context import Json, number_option
from groundstation.cli.option_groups import with_option_groups
from groundstation.cli.output import as_text, note, pairs, print_json_list, progress_bar, report, say, warn
from groundstation.messages.commands import CheckName
from groundstation.messages.modem import FrameHeard, Listen
from groundstation.protocol.framing import MODEM_FRAMINGS, Frame
from groundstation.protocol.sample_format import MAX_SAMPLE_RATE, SAMPLE_FORMATS, sample_format
from groundstation.protocol.waveform import MISSING_EXTRA, Waveform, has_modem, usable_waveforms
from groundstation.settings.sample_sources import SAMPLE_SOURCES

if TYPE_CHECKING:
    from groundstation.mission.model import Mission

_FRAMING_HELP = f"{', '.join(MODEM_FRAMINGS[:-1])} or {MODEM_FRAMINGS[-1]}."
_INPUT_HELP = f"{', '.join(each.syntax for each in SAMPLE_SOURCES)}, or -."

MissionName = Annotated[str | None, typer.Option("--mission", metavar="NAME_OR_FILE", help="Take the mode from it.")]
SampleRate = Annotated[int | None, typer.Option(min=1, help="Samples a second.")]
FormatName = Annotated[
    str | None,
    typer.Option(
        "--format", metavar="NAME", help="Of raw samples: u8, s8, s16, s32, f32; stereo; or for IQ cu8, cs16, cf32..."
    ),
]
Repair = Annotated[bool, typer.Option("--repair", help="Guess at bits until a damaged frame's checksum fits.")]

_GAP_S = 0.1


@dataclass(frozen=True)
class ModeChoice:
    """The options with which each of these commands chooses a mode."""

    mission: MissionName = None
    mode: Annotated[str | None, typer.Option("--mode", metavar="NAME", help="One of the mission's modes.")] = None
    modulation: Annotated[str | None, typer.Option(metavar="afsk|fsk|gmsk|bpsk|dsss", help="Without a mission.")] = None
    baud: Annotated[float | None, number_option(help="Without a mission.", low=1, high=1e7)] = None
    framing: Annotated[str | None, typer.Option("--framing", metavar="NAME", help=_FRAMING_HELP)] = None

    def resolve(self, *, upward: bool = False) -> tuple[Mission | None, list[Waveform]]:
        """Return the mission, if one is given, and the chosen waveforms.

        With a mission and no mode, those are all of its modes that the modem has, in the mission's order.
        """
        if not has_modem():
            raise StationError(MISSING_EXTRA)
        if self.modulation and self.baud and self.framing and not self.mode:
            mission = _mission_named(self.mission) if self.mission else None
            return mission, [Waveform(self.modulation, self.baud, self.framing.lower())]
        if not self.mission or self.modulation or self.baud or self.framing:
            raise StationError("give --mission, with --mode at most; or else all of --modulation, --baud and --framing")
        mission = _mission_named(self.mission)
        modes = {each.name: each.upward if upward else each for each in mission.modes}
        if self.mode and self.mode not in modes:
            raise StationError(f"{mission.name} has no mode {self.mode[:30]!r}; {suggestion(self.mode, modes)}")
        waveforms = [each.waveform for name, each in modes.items() if each.waveform and self.mode in (None, name)]
        if not waveforms:
            raise StationError(f"the mission of {mission.name} names no modulation; add one to its modes")
        return mission, list(dict.fromkeys(waveforms))


def _mission_named(name: str) -> Mission:
    """Load a bundled mission, a mission file, or the mission of one of the station's satellites."""
    from groundstation.mission.load import load_mission

    try:
        return load_mission(name)
    except StationError:
        own = context.settings().satellites if context.has_station() and not Path(name).suffix else ()
        if found := next((each for each in own if each.name.lower() == name.lower()), None):
            return found.mission
        raise


def _describer(mission: Mission | None) -> Callable[[bytes], dict[str, Any]]:
    """Return a function that decodes a frame into the keys that `frames decode` gives."""
    from groundstation.mission.decode.decoder import Decoder
    from groundstation.mission.load import bundled_missions, load_mission
    from groundstation.operations.telemetry.identify import PacketReader
    from groundstation.operations.telemetry.preview import Preview

    decoders = [Decoder(each) for each in ([mission] if mission else map(load_mission, bundled_missions()))]

    reader, preview = PacketReader(decoders), Preview(time.time())

    def describe(data: bytes) -> dict[str, Any]:
        found = preview.summary(reader.read(Frame(data)))
        keys = {key: getattr(found, key) for key in ("packet", "values", "text", "packets", "warnings")}
        return keys | {"reason": found.reason if mission else None}

    return describe


def _line(
    when: str, data: bytes, ebn0_db: float, offset_hz: float | None, is_repaired: bool, decoded: dict[str, Any]
) -> str:
    """Format one received frame as a line of text."""
    content = pairs(decoded["values"] | decoded["text"])
    measured = f"{ebn0_db:5.1f} dB" + ("" if offset_hz is None else f"{offset_hz:+7.0f} Hz")
    if not content:
        reason = f"({decoded['reason']})" if decoded["reason"] else ""
        content = " ".join(filter(None, (data.hex(), as_text(data), reason)))
    return f"{when}  {measured}  {len(data):4} B  {'REPAIRED ' if is_repaired else ''}{content}"


@with_option_groups
def demodulate(
    file: Annotated[str, typer.Argument(help="WAV, Ogg, SigMF or raw samples; - is standard input.")],
    choice: ModeChoice,
    sample_rate: SampleRate = None,
    format_name: FormatName = None,
    offset_hz: Annotated[float, number_option(help="Where the signal is in wide IQ, to within 20 kHz.")] = 0.0,
    repair: Repair = False,
    as_json: Json = False,
) -> None:
    """Find the frames in a recording. One channel is audio, and two are I and Q."""
    mission, waveforms = choice.resolve()
    from groundstation.modem.demodulate import read_recording
    from groundstation.modem.samples.recording import open_recording

    describe, count = _describer(mission), 0
    with open_recording(file, sample_rate, format_name) as recording:
        with progress_bar("Demodulating", recording.length) as progress:
            frames = read_recording(recording, waveforms, offset_hz=offset_hz, repairs=repair, progress=progress)
            if as_json:
                print_json_list(members(each) | describe(each.hex) for each in frames)
            for each in frames:
                measured = each.ebn0_db, each.frequency_offset_hz, each.repaired
                say(_line(f"{each.offset_s:9.3f} s", each.hex, *measured, describe(each.hex)))
                sys.stdout.flush()
                count += 1
        warn(*recording.problems)
    if count:
        note(f"{count} frames." if count > 1 else "1 frame.")


@with_option_groups
def modulate(
    file: Annotated[Path, typer.Argument(metavar="FRAME_FILE", help="KISS, or lines of hex.")],
    output: Annotated[str, typer.Option(metavar="FILE", help="A .wav, or raw samples; - is standard output.")],
    choice: ModeChoice,
    sample_rate: SampleRate = None,
    format_name: FormatName = None,
    iq: Annotated[bool, typer.Option("--iq", help="Write IQ, not audio. So does a --format such as cf32.")] = False,
    uplink: Annotated[bool, typer.Option("--uplink", help="Use the mission's uplink, where it differs.")] = False,
    as_json: Json = False,
) -> None:
    """Turn a file of frames into audio or IQ. Nothing is keyed."""
    _, [waveform, *_] = choice.resolve(upward=uplink)
    import numpy as np

    from groundstation.modem import modulator
    from groundstation.modem.samples.sink import STANDARD_OUTPUT, Sink
    from groundstation.protocol.frame_files import read_frames
    from groundstation.settings.modem import sound_card_in

    suffix = Path(output).suffix[1:].lower()
    rate = sample_rate or (round(waveform.min_sample_rate(is_iq=True)) if waveform.is_wide else 48_000)
    iq = iq or waveform.is_wide
    layout = sample_format(format_name or (suffix if suffix in SAMPLE_FORMATS else "cf32" if iq else "s16"))
    if sound_card_in(output) is not None:
        raise StationError("a sound card could key a radio, so only the daemon and `modem` transmit to one")
    if (iq and not layout.is_iq) or rate > MAX_SAMPLE_RATE or (as_json and output == STANDARD_OUTPUT):
        raise StationError(f"--iq needs a format for IQ, --json a file, and the rate is at most {MAX_SAMPLE_RATE:,}")
    found = read_frames(file)
    warn(*found.problems)
    for number, frame in enumerate(found.frames, 1):
        try:
            modulator.check(waveform, frame.data, rate, is_iq=layout.is_iq)
        except StationError as error:
            raise StationError(f"{file}, frame {number}: {error}") from None
    sink, samples = Sink(output, rate, layout, replaces=True), 0
    for frame in found.frames:
        burst = np.pad(modulator.modulate(waveform, frame.data, rate, is_iq=layout.is_iq), round(_GAP_S * rate / 2))
        sink.write(burst)
        samples += len(burst)
    sink.close()
    written = {"file": output, "frames": len(found.frames), "seconds": round(samples / rate, 3), "is_iq": layout.is_iq}
    kind = "IQ" if layout.is_iq else "audio"
    if output != STANDARD_OUTPUT:
        summary = f"Wrote {len(found.frames)} frames to {output}: {samples / rate:.1f} s of {kind}."
        report(as_json, written, [summary])


@with_option_groups
def modem(
    source: Annotated[str, typer.Option("--input", metavar="SOURCE", help=_INPUT_HELP)] = "udp://127.0.0.1:7355",
    *,
    choice: ModeChoice,
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="For KISS clients.")] = "127.0.0.1:8001",
    sample_rate: SampleRate = None,
    format_name: FormatName = None,
    frequency_hz: Annotated[
        float | None, number_option(help="For rtl_tcp. Default: the mission's.", low=1e5, high=4e9)
    ] = None,
    gain_db: Annotated[float | None, number_option(help="For rtl_tcp. Default: automatic.")] = None,
    ppm: Annotated[int, typer.Option(help="The dongle's frequency error.")] = 0,
    output: Annotated[str | None, typer.Option(metavar="SINK", help="soundcard[:NAME], a file or a pipe.")] = None,
    output_rate: SampleRate = None,
    output_format: Annotated[str, typer.Option(metavar="NAME", help="Such as cf32, for IQ.")] = "s16",
    ptt: Annotated[
        str | None, typer.Option(metavar="URL", help="rigctld. It keys only while the daemon's gate is open.")
    ] = None,
    ptt_kind: Annotated[
        str, typer.Option(metavar="on|mic|data", help="Some radios take the audio of their data socket only with data.")
    ] = "on",
) -> None:
    """Be a KISS TNC for any program, and print each frame heard."""
    mission, waveforms = choice.resolve()
    _, [uplink, *_] = choice.resolve(upward=True)
    import asyncio
    import logging

    from pydantic import ValidationError

    from groundstation.daemon.process import catch_signals
    from groundstation.modem.kiss_server import KissServer
    from groundstation.settings.addresses import host_and_port
    from groundstation.settings.modem import ModemSection, sound_card_in

    given = {"input": source, "sample_rate": sample_rate, "format": format_name, "gain_db": gain_db, "ppm": ppm}
    given |= {"output": output, "output_rate": output_rate, "output_format": output_format, "ptt_url": ptt}
    given |= {"ptt_kind": ptt_kind}
    try:
        settings = ModemSection.model_validate({key: value for key, value in given.items() if value is not None})
        address = host_and_port(listen)
    except ValidationError as error:
        first = error.errors()[0]
        raise StationError(": ".join([*map(str, first["loc"]), first["msg"].removeprefix("Value error, ")])) from None
    except ValueError as error:
        raise StationError(f"--listen: {error}") from None
    waveforms = usable_waveforms(waveforms, settings.input_rate, is_iq=settings.input_format.is_iq)
    frequency_hz = frequency_hz or (mission.downlink_hz if mission else None)
    if settings.source.is_tuned and not frequency_hz:
        raise StationError(f"{settings.source.name} needs --frequency-hz, or a mission with a downlink")
    describe = _describer(mission)

    def show(heard: FrameHeard) -> None:
        found, when = heard.measurement, iso(time.time() - (time.monotonic() - heard.ended_s))
        line = _line(when, heard.hex, found.ebn0_db, found.frequency_offset_hz, found.repaired, describe(heard.hex))
        (note if output == "-" else say)(line)
        sys.stdout.flush()

    async def serve() -> None:
        order = Listen([astuple(each) for each in waveforms], frequency_hz)
        # A sound card may key a radio by itself.
        may_key = ptt or sound_card_in(output or "") is not None
        server = KissServer(settings, order, uplink, lambda: _why_not_to_key(uplink) if may_key else None, show)
        tasks = [asyncio.create_task(server.run(*address)), asyncio.create_task(catch_signals().get())]
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()

    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    logging.getLogger("groundstation").setLevel(logging.INFO)
    asyncio.run(serve())


def _why_not_to_key(uplink: Waveform) -> str | None:
    """Return why the daemon's gate forbids keying the radio, or None if it allows it.

    The gate's checks of the TNC, the key and the counter concern only the daemon's own frames, and are ignored.
    """
    status = context.daemon_status()
    if status is None or status.simulated:
        return "keying a radio needs the station's daemon to be running, for its gate"
    if not status.armed:
        return "the station is disarmed"
    settings = context.settings()
    view = next((each for each in status.satellites if each.has_antenna), None)
    if view is None or view.track is None or view.gate is None:
        return "no satellite that the station may command has the antenna"
    modes = settings.satellite(view.name).mission.modes
    if not any(each.name == view.track.mode and each.upward.waveform == uplink for each in modes):
        return f"the gate speaks for {view.name} in {view.track.mode} mode, whose uplink is not {uplink}"
    for channel in (each for each in settings.channels if each.carries(view.name)):
        if channel.can_send(view.name, view.track.mode or ""):
            return f"the daemon itself transmits to {view.name}, and the two could collide"
        if channel.radio:
            return f"the daemon keeps the radio of {view.name} on the downlink, and would not tune it for this"
    irrelevant = CheckName.TNC, CheckName.KEY, CheckName.COUNTER
    held = (each for each in view.gate if not each.ok and each.name not in irrelevant)
    return next((f"the gate is shut, {each.name}: {each.detail}" for each in held), None)
