"""The check before a pass. It reads and connects, but neither transmits nor moves anything."""

import asyncio
import ctypes
import os
import shutil
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal, TypeVar

from groundstation.archive.elements import known_sets
from groundstation.devices import broker, hamlib
from groundstation.devices.link import open_tcp
from groundstation.devices.radio import Radio
from groundstation.devices.rotator import Rotator
from groundstation.errors import StationError, cause
from groundstation.operations.advice import power_warnings
from groundstation.operations.gate import is_real_callsign
from groundstation.orbit.elements import nearest_sets
from groundstation.orbit.look import Orbit
from groundstation.settings import sections
from groundstation.settings.keys import read_key
from groundstation.settings.load import SatelliteSettings, Settings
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


@dataclass(frozen=True)
class DaemonView:
    """What a running daemon says. It may hold a port, or a key, that the operator cannot reach."""

    link_problems: Mapping[str, str | None]
    key_problems: Mapping[str, str | None]
    antenna_held_by: str | None


async def examine(settings: Settings, now: Instant, daemon: DaemonView | None) -> list[Diagnosis]:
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
        found += [_elements(settings, satellite, now), *_key(satellite, daemon)]
    found += await asyncio.gather(
        _probe("broker", file.mqtt, partial(_broker, settings), daemon, "start it, and check [mqtt] url and login"),
        _probe("tnc", file.tnc, _tnc, daemon, "start the TNC or Dire Wolf, and check [tnc] url"),
        _probe("rotator", file.rotator, _rotator, daemon, "start rotctld, and check [rotator] url"),
        _probe("radio", file.radio, _radio, daemon, "start rigctld, and check [radio] url"),
    )
    if daemon and daemon.antenna_held_by:
        found.append(
            Diagnosis(
                "antenna",
                "failed",
                f"held by {daemon.antenna_held_by}, so it will not track",
                "run `groundstation rotator resume`",
            )
        )
    return found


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


def _elements(settings: Settings, satellite: SatelliteSettings, now: Instant) -> Diagnosis:
    check, renew = f"elements of {satellite.name}", "fetch new elements, or set elements_url"
    try:
        sets = nearest_sets(known_sets(settings.state_dir, satellite), now)
    except StationError as error:
        return Diagnosis(check, "failed", str(error), "mend the element file")
    if not sets:
        return Diagnosis(check, "warning", "none yet, so it is not tracked", renew)
    if sets[0].is_design:
        return Diagnosis(
            check, "warning", "the design orbit, which only the simulator flies", "set elements or elements_url"
        )
    if problem := Orbit(sets[0]).lifetime(now, now).problem():
        return Diagnosis(check, "failed", problem, renew)
    is_fresh = sets[0].age_s(now) <= settings.file.elements.max_age_days * DAY_S
    return Diagnosis(
        check, "ok" if is_fresh else "failed", f"{span(sets[0].age_s(now))} old", "" if is_fresh else renew
    )


def _key(satellite: SatelliteSettings, daemon: DaemonView | None) -> Iterator[Diagnosis]:
    if not satellite.is_signed:
        return
    problem = daemon.key_problems.get(satellite.name) if daemon else None
    if not (daemon and satellite.name in daemon.key_problems):
        try:
            read_key(satellite.key_file)
        except StationError as error:
            problem = str(error)
    check = f"key of {satellite.name}"
    yield (
        Diagnosis(check, "failed", problem, "no command can be sent without it")
        if problem
        else Diagnosis(check, "ok", "readable, and private")
    )


async def _probe(
    check: str,
    section: Section | None,
    probe: Callable[[Section], Awaitable[str]],
    daemon: DaemonView | None,
    advice: str,
) -> Diagnosis:
    if section is None:
        return Diagnosis(check, "off", "not in the station file")
    link = "mqtt" if check == "broker" else check
    if daemon and link in daemon.link_problems:
        problem = daemon.link_problems[link]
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
        device, _ = sections.serial_port(tnc.url)
        if not (Path(device).is_char_device() and os.access(device, os.R_OK | os.W_OK)):
            raise StationError(f"{device} is missing, or not open to you (group dialout)")
        return f"{device} is there"
    _, writer = await open_tcp(tnc.url)
    writer.close()
    return "accepts a connection"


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
