"""The check before a pass. It reads and connects, but neither transmits nor moves anything."""

import asyncio
import ctypes
import os
import shutil
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeVar

from groundstation.archive.elements import known_elements
from groundstation.devices import probes
from groundstation.devices.broker import advice_on_denial
from groundstation.errors import StationError, cause
from groundstation.messages.status import Status
from groundstation.operations.advice import power_warnings
from groundstation.operations.gate import is_real_callsign
from groundstation.orbit.elements import ElementSet, nearest_sets
from groundstation.orbit.look import Orbit
from groundstation.settings.load import SatelliteSettings, Settings
from groundstation.settings.sections import MAIN_CHANNEL, ChannelEntry
from groundstation.times import DAY_S, Instant, span

_CLOCK_UNSYNCHRONISED = 5
Section = TypeVar("Section")
Probe = Callable[[Section], Awaitable[probes.Found]]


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
    found += [_clock(), _disk(settings, daemon)]
    for satellite in settings.satellites:
        found += [*_elements(settings, satellite, now, daemon), *_key(satellite, daemon)]
    for diagnoses in await asyncio.gather(*_probes(settings, daemon)):
        found += diagnoses
    return [*found, *_holds(daemon)] if daemon else found


def _probes(settings: Settings, daemon: Status | None) -> Iterator[Awaitable[list[Diagnosis]]]:
    file = settings.file
    advice = f"start it; {advice_on_denial(settings, file.mqtt)}" if file.mqtt else ""
    yield _probe("broker", file.mqtt, partial(probes.of_broker, settings), daemon, advice)
    if file.prometheus:
        advice = "start it with --web.enable-remote-write-receiver, and check the url and the login under [prometheus]"
        yield _probe("prometheus", file.prometheus, partial(probes.of_prometheus, settings), daemon, advice)
    for channel in settings.channels or [ChannelEntry(name=MAIN_CHANNEL)]:
        advice = "start the TNC or Dire Wolf, and check its url"
        yield _probe(channel.link_name("tnc"), channel.tnc, probes.of_tnc, daemon, advice)
        for name, end in channel.radios.items() or [(channel.link_name("radio"), None)]:
            yield _probe(name, end, probes.of_radio, daemon, "switch it on, start rigctld, and check its url")
        if channel.modem:
            is_dongle = channel.modem.input_kind == "rtl_tcp"
            advice = "plug in the dongle, and start `rtl_tcp -a 127.0.0.1`" if is_dongle else "see to its input"
            yield _probe(channel.link_name("modem"), channel.modem, probes.of_modem, daemon, advice)
    advice = "switch it on, start rotctld, and check [rotator] url"
    yield _probe("rotator", file.rotator, probes.of_rotator, daemon, advice)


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
            "no_ptt",
            "radio_refuses",
            "rotator_refuses",
            "rotator_stalled",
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


def _disk(settings: Settings, daemon: Status | None) -> Diagnosis:
    folder = next(each for each in (settings.state_dir, *settings.state_dir.absolute().parents) if os.path.exists(each))
    # A running daemon speaks for itself, and under [operators] nobody else may write.
    if not (daemon or settings.file.operators or os.access(folder, os.W_OK)):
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
    check: str, section: Section | None, probe: Probe[Section], daemon: Status | None, advice: str
) -> list[Diagnosis]:
    if section is None:
        return [Diagnosis(check, "off", "not in the station file")]
    if link := daemon.links.get("mqtt" if check == "broker" else check) if daemon else None:
        is_up, detail, notes = link.up, "the daemon is connected" if link.up else link.detail, link.notes
    else:
        try:
            is_up, (detail, notes) = True, await probe(section)
        except (OSError, StationError) as error:
            is_up, detail, notes = False, cause(error), []
    first = Diagnosis(check, "ok", detail) if is_up else Diagnosis(check, "failed", detail, advice)
    return [first, *(Diagnosis(check, "warning" if n.advice else "ok", n.text, n.advice) for n in notes)]
