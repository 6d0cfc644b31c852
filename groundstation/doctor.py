"""The check before a pass. It reads and connects, but neither transmits nor moves anything."""

import asyncio
import ctypes
import importlib.util
import os
import shutil
from collections.abc import Awaitable, Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal, TypeVar

from groundstation.archive.elements import known_elements
from groundstation.devices import broker, hamlib
from groundstation.devices.link import open_tcp
from groundstation.devices.radio import Radio
from groundstation.devices.rotator import Rotator
from groundstation.errors import StationError, cause
from groundstation.messages.status import Status
from groundstation.operations.advice import power_warnings
from groundstation.operations.gate import is_real_callsign
from groundstation.orbit.elements import ElementSet, nearest_sets
from groundstation.orbit.look import Orbit
from groundstation.protocol.waveform import MISSING_EXTRA
from groundstation.settings import sections
from groundstation.settings.addresses import serial_port
from groundstation.settings.load import SatelliteSettings, Settings
from groundstation.settings.modem import ModemSection
from groundstation.settings.sections import MAIN_CHANNEL, ChannelEntry
from groundstation.times import DAY_S, Instant, span

_CLOCK_UNSYNCHRONISED = 5
Section = TypeVar("Section")


@dataclass(frozen=True)
class Diagnosis:
    """One finding of `doctor`, with what to do about it."""

    check: str
    result: Literal["ok", "warning", "failed", "off"]
    detail: str
    advice: str = ""


async def examine(settings: Settings, now: Instant, daemon: Status | None) -> list[Diagnosis]:
    """A running daemon is asked first: it may hold a port, or a key, that the operator cannot reach."""
    file = settings.file
    found = [Diagnosis("station file", "ok", str(settings.path))]
    found += [Diagnosis("power", "warning", text, "set it under [transmitter]") for text in power_warnings(settings)]
    if any(each.mission.commands for each in settings.satellites) and not is_real_callsign(file.station.callsign):
        found.append(
            Diagnosis("callsign", "warning", f"{file.station.callsign} will not transmit", "set station.callsign")
        )
    found.append(
        Diagnosis("daemon", "ok", "running")
        if daemon
        else Diagnosis("daemon", "warning", "not running", "start `groundstation run`")
    )
    found += [_clock(), _disk(settings)]
    for satellite in settings.satellites:
        found += [*_elements(settings, satellite, now, daemon), *_key(satellite, daemon)]
    probes = [
        _probe("broker", file.mqtt, partial(_broker, settings), daemon, "start it, and check [mqtt] url and login")
    ]
    for channel in settings.channels or [ChannelEntry(name=MAIN_CHANNEL)]:
        probes += [
            _probe(
                channel.link_name("tnc"), channel.tnc, _tnc, daemon, "start the TNC or Dire Wolf, and check its url"
            ),
            _probe(channel.link_name("radio"), channel.radio, _radio, daemon, "start rigctld, and check its url"),
        ]
        if channel.modem:
            probes.append(_probe(channel.link_name("modem"), channel.modem, _modem, daemon, "see to its input"))
    probes.append(_probe("rotator", file.rotator, _rotator, daemon, "start rotctld, and check [rotator] url"))
    found += await asyncio.gather(*probes)
    return [*found, *_holds(daemon)] if daemon else found


def _holds(daemon: Status) -> Iterator[Diagnosis]:
    """What a running daemon knows will stop the next pass."""
    if daemon.antenna and daemon.antenna.held_by:
        held = f"held by {daemon.antenna.held_by}, so the station will neither track nor transmit"
        yield Diagnosis("antenna", "failed", held, "run `groundstation rotator resume`")
    if daemon.archive_problem:
        yield Diagnosis("archive", "failed", daemon.archive_problem, "until that is mended, only `rf off` is sent")
    for alarm in daemon.alarms:
        if alarm.is_present and alarm.kind in (
            "counter",
            "tnc_stalled",
            "restored_commands",
            "modem_input",
            "modem_output",
        ):
            yield Diagnosis(alarm.id, "failed" if alarm.severity == "critical" else "warning", alarm.message)


def _clock() -> Diagnosis:
    with suppress(OSError, AttributeError):
        # With every field zero, adjtimex only reads.
        if ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512)) not in (-1, _CLOCK_UNSYNCHRONISED):
            return Diagnosis("clock", "ok", "synchronised")
    return Diagnosis(
        "clock", "warning", "not synchronised; each second is 7 km of orbit", "run chrony or systemd-timesyncd"
    )


def _disk(settings: Settings) -> Diagnosis:
    folder = next(each for each in (settings.state_dir, *settings.state_dir.absolute().parents) if os.path.exists(each))
    if not os.access(folder, os.W_OK):
        return Diagnosis(
            "disk", "failed", f"you cannot write to {folder}", "join the station's group, or change state_dir"
        )
    free_mb = shutil.disk_usage(folder).free / 1e6
    if free_mb < settings.file.archive.min_free_mb:
        return Diagnosis(
            "disk", "failed", f"only {free_mb:.0f} MB free", "free some space, or set archive.retention_days"
        )
    return Diagnosis("disk", "ok", f"{free_mb:,.0f} MB free")


def _elements(
    settings: Settings, satellite: SatelliteSettings, now: Instant, daemon: Status | None
) -> Iterator[Diagnosis]:
    check = f"elements of {satellite.name}"
    try:
        choice = known_elements(settings.state_dir, satellite)
    except StationError as error:
        yield Diagnosis(check, "failed", str(error), "mend the element file")
        return
    yield _orbit(check, settings, nearest_sets(choice.sets, now), now)
    told = (
        (each.elements_passed_over for each in daemon.satellites if each.name == satellite.name) if daemon else iter(())
    )
    if passed_over := choice.passed_over or next(told, None):
        yield Diagnosis(check, "warning", f"a set was passed over: {passed_over}")


def _orbit(check: str, settings: Settings, sets: list[ElementSet], now: Instant) -> Diagnosis:
    renew = "fetch new elements, or set elements_url"
    if not sets:
        return Diagnosis(check, "warning", "none yet, so it is not tracked", renew)
    if sets[0].is_design:
        return Diagnosis(
            check, "warning", "the design orbit, which only the simulator flies", "set elements or elements_url"
        )
    if sets[0].is_made_up:
        made_up = "the made-up orbit of a rehearsal, which only the simulator flies"
        return Diagnosis(check, "warning", made_up, "save real elements over it before a real pass")
    if problem := Orbit(sets[0]).lifetime(now, now).problem():
        return Diagnosis(check, "failed", problem, renew)
    is_fresh = sets[0].age_s(now) <= settings.file.elements.max_age_days * DAY_S
    return Diagnosis(
        check, "ok" if is_fresh else "failed", f"{span(sets[0].age_s(now))} old", "" if is_fresh else renew
    )


def _key(satellite: SatelliteSettings, daemon: Status | None) -> Iterator[Diagnosis]:
    if not satellite.is_signed:
        return
    gates = (each.gate or [] for each in (daemon.satellites if daemon else []) if each.name == satellite.name)
    told = next((check for gate in gates for check in gate if check.name == "key"), None)
    problem = (None if told.ok else told.detail) if told else satellite.key_problem()
    check = f"key of {satellite.name}"
    yield (
        Diagnosis(check, "failed", problem, "no command can be sent without it")
        if problem
        else Diagnosis(check, "ok", "readable, and private")
    )


async def _probe(
    check: str, section: Section | None, probe: Callable[[Section], Awaitable[str]], daemon: Status | None, advice: str
) -> Diagnosis:
    if section is None:
        return Diagnosis(check, "off", "not in the station file")
    link = "mqtt" if check == "broker" else check
    if daemon and link in daemon.links:
        problem = None if daemon.links[link].up else daemon.links[link].detail
        return (
            Diagnosis(check, "failed", problem, advice)
            if problem
            else Diagnosis(check, "ok", "the daemon is connected")
        )
    try:
        return Diagnosis(check, "ok", await probe(section))
    except (OSError, StationError) as error:
        return Diagnosis(check, "failed", cause(error), advice)


async def _broker(settings: Settings, mqtt: sections.MqttSection) -> str:
    if mqtt.embedded:
        return "embedded; it starts with the daemon"
    async with broker.connect(settings, mqtt, f"groundstation-doctor-{os.getpid()}"):
        return "accepts our login"


async def _tnc(tnc: sections.TncSection) -> str:
    if tnc.url.lower().startswith("serial:"):
        # Opening a serial port raises RTS, which keys some transmitters.
        device, _ = serial_port(tnc.url)
        if not (Path(device).is_char_device() and os.access(device, os.R_OK | os.W_OK)):
            raise StationError(f"{device} is missing, or not open to you (group dialout)")
        return f"{device} is there"
    _, writer = await open_tcp(tnc.url)
    writer.close()
    return "accepts a connection"


async def _modem(modem: ModemSection) -> str:
    if importlib.util.find_spec("numba") is None:
        raise StationError(MISSING_EXTRA)
    if modem.input_kind != "rtl_tcp":
        return f"installed; {modem.input} is opened when the daemon starts"
    reader, writer = await open_tcp("{}:{}".format(*modem.input_address))
    with closing(writer):
        if not (await asyncio.wait_for(reader.read(12), 3)).startswith(b"RTL0"):
            raise StationError(f"{modem.input} does not greet as rtl_tcp does")
    return "installed, and rtl_tcp answers"


async def _rotator(settings: sections.RotatorSection) -> str:
    async with hamlib.connect(settings.url) as connection:
        rotator = await Rotator.open(connection, settings)
        position, limits = await rotator.position(), rotator.limits
    return "at {:g}°, {:g}°; azimuth {:g} to {:g}°, elevation {:g} to {:g}°".format(
        *position, *limits.azimuth_range_deg, *limits.elevation_range_deg
    )


async def _radio(settings: sections.RadioSection) -> str:
    async with hamlib.connect(settings.url) as connection:
        return f"on {await (await Radio.open(connection)).frequency_hz() / 1e6:.4f} MHz"
