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
from groundstation.base.errors import StationError, cause
from groundstation.base.times import DAY_S, Instant, span
from groundstation.devices import probes
from groundstation.devices.broker import advice_on_denial
from groundstation.messages.commands import CheckName
from groundstation.messages.status import Status
from groundstation.operations.commanding.advice import power_warnings
from groundstation.operations.commanding.gate import is_real_callsign
from groundstation.orbit.elements import ElementSet, nearest_sets
from groundstation.orbit.look import Orbit
from groundstation.settings.model import SatelliteSettings, Settings
from groundstation.settings.sections import MAIN_CHANNEL, ChannelEntry

_CLOCK_UNSYNCHRONISED = 5
_COMMANDING_ALARMS = {"counter", "restored_commands", "plugin"}
_CHANNEL_ALARMS = {"tnc_stalled", "modem_input", "modem_output", "no_ptt", "stuck_ptt", "radio_refuses"}
_ROTATOR_ALARMS = {"rotator_refuses", "rotator_stalled"}
Section = TypeVar("Section")
Probe = Callable[[Section], Awaitable[probes.ProbeResult]]


@dataclass(frozen=True)
class Diagnosis:
    """One finding of `doctor`, with what to do about it."""

    check: str
    result: Literal["ok", "warning", "failed", "off"]
    detail: str
    advice: str = ""


async def examine(settings: Settings, now: Instant, daemon: Status | None) -> list[Diagnosis]:
    """Run every check, and return the findings.

    A running daemon's status is preferred to a probe: it may hold a port, or a key, that the operator cannot reach.
    """
    file = settings.file
    found = [Diagnosis("station file", "ok", str(settings.path))]
    found += [Diagnosis("power", "warning", text, "set it under [transmitter]") for text in power_warnings(settings)]
    if settings.is_wired:
        found.append(Diagnosis("wired", "ok", "a cable, so orbit, pointing, power and callsign are not checked"))
    if any(each.mission.commands and not each.is_wired for each in settings.satellites) and not is_real_callsign(
        file.station.callsign
    ):
        found.append(
            Diagnosis("callsign", "warning", f"{file.station.callsign} will not transmit", "set station.callsign")
        )
    if daemon:
        found.append(Diagnosis("daemon", "ok", "running"))
    else:
        found.append(Diagnosis("daemon", "warning", "not running", "start `groundstation run`"))
    found += [_clock(), _disk(settings, daemon)]
    for satellite in settings.satellites:
        found += [*_elements(settings, satellite, now, daemon), *_key(satellite, daemon)]
    for diagnoses in await asyncio.gather(*_probes(settings, daemon)):
        found += diagnoses
    return [*found, *_blockers(daemon)] if daemon else found


def _probes(settings: Settings, daemon: Status | None) -> Iterator[Awaitable[list[Diagnosis]]]:
    file = settings.file
    advice = f"start it; {advice_on_denial(settings, file.mqtt)}" if file.mqtt else ""
    yield _probe("broker", file.mqtt, partial(probes.probe_broker, settings), daemon, advice)
    if file.prometheus:
        advice = "start it with --web.enable-remote-write-receiver, and check the url and the login under [prometheus]"
        yield _probe("prometheus", file.prometheus, partial(probes.probe_prometheus, settings), daemon, advice)
    for channel in settings.channels or [ChannelEntry(name=MAIN_CHANNEL)]:
        advice = "start the TNC or Dire Wolf, and check its url"
        yield _probe(channel.link_name("tnc"), channel.tnc, probes.probe_tnc, daemon, advice)
        for name, end in channel.radios.items() or [(channel.link_name("radio"), None)]:
            yield _probe(name, end, probes.probe_radio, daemon, "switch it on, start rigctld, and check its url")
        if channel.modem:
            advice = channel.modem.source.advice
            yield _probe(channel.link_name("modem"), channel.modem, probes.probe_modem, daemon, advice)
    advice = "switch it on, start rotctld, and check [rotator] url"
    yield _probe("rotator", file.rotator, probes.probe_rotator, daemon, advice)


def _blockers(daemon: Status) -> Iterator[Diagnosis]:
    """Yield what a running daemon knows will stop the next pass."""
    if daemon.antenna and daemon.antenna.held_by:
        held = f"held by {daemon.antenna.held_by}, so the station will neither track nor transmit"
        yield Diagnosis("antenna", "failed", held, "run `groundstation rotator resume`")
    if daemon.archive_problem:
        yield Diagnosis("archive", "failed", daemon.archive_problem, "until that is mended, only `rf off` is sent")
    for alarm in daemon.alarms:
        if alarm.is_present and alarm.kind in _COMMANDING_ALARMS | _CHANNEL_ALARMS | _ROTATOR_ALARMS:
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
    # A running daemon reports its own write failures, and under [operators] nobody else may write.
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
    if satellite.is_wired:
        return
    check = f"elements of {satellite.name}"
    try:
        choice = known_elements(settings.state_dir, satellite)
    except StationError as error:
        yield Diagnosis(check, "failed", str(error), "mend the element file")
        return
    yield _orbit(check, settings, nearest_sets(choice.sets, now), now)
    views = daemon.satellites if daemon else []
    reported = (each.elements_passed_over for each in views if each.name == satellite.name)
    if passed_over := choice.passed_over or next(reported, None):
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
    age_s = sets[0].age_s(now)
    if age_s > settings.file.elements.max_age_days * DAY_S:
        return Diagnosis(check, "failed", f"{span(age_s)} old", renew)
    return Diagnosis(check, "ok", f"{span(age_s)} old")


def _key(satellite: SatelliteSettings, daemon: Status | None) -> Iterator[Diagnosis]:
    if not satellite.is_signed:
        return
    gates = (each.gate or [] for each in (daemon.satellites if daemon else []) if each.name == satellite.name)
    reported = next((check for gate in gates for check in gate if check.name == CheckName.KEY), None)
    problem = (None if reported.ok else reported.detail) if reported else satellite.key_problem()
    check = f"key of {satellite.name}"
    if problem:
        yield Diagnosis(check, "failed", problem, "no command can be sent without it")
    else:
        yield Diagnosis(check, "ok", "readable, and private")


async def _probe(
    check: str, section: Section | None, probe: Probe[Section], daemon: Status | None, advice: str
) -> list[Diagnosis]:
    """Diagnose one device or outlet, from the daemon's status if that has it, and otherwise by probing it."""
    if section is None:
        return [Diagnosis(check, "off", "not in the station file")]
    if link := daemon.links.get("mqtt" if check == "broker" else check) if daemon else None:
        is_up, detail, notes = link.up, "the daemon is connected" if link.up else link.detail, link.notes
    else:
        try:
            detail, notes = await probe(section)
            is_up = True
        except (OSError, StationError) as error:
            is_up, detail, notes = False, cause(error), []
    first = Diagnosis(check, "ok", detail) if is_up else Diagnosis(check, "failed", detail, advice)
    return [first, *(Diagnosis(check, "warning" if n.advice else "ok", n.text, n.advice) for n in notes)]
