"""Finds the mistakes in a station file that show only beside its other tables, or beside its missions."""

from collections.abc import Iterator

from groundstation.base.errors import StationError, suggestion
from groundstation.base.tables import Mistake, Place
from groundstation.mission.checks.mission import missing_command_keys
from groundstation.protocol.framing import FRAMINGS
from groundstation.protocol.link_framings.table import LINK_FRAMINGS
from groundstation.settings.air_devices import KISS_KEYS
from groundstation.settings.model import UNKNOWN, Settings
from groundstation.settings.modem import ModemSection
from groundstation.settings.sections import ChannelEntry, TncSection

_RESERVED_NAMES = (UNKNOWN, "status", "alarms")


def mistakes(settings: Settings) -> Iterator[Mistake]:
    taken = list(_RESERVED_NAMES)
    for index, satellite in enumerate(settings.satellites):
        if satellite.name.lower() in taken:
            yield ("satellites", index, "name"), f"the name {satellite.name!r} is taken; give another"
        taken.append(satellite.name.lower())
        for key in missing_command_keys(satellite.mission):
            yield ("satellites", index, key), "missing; its commands need it, here or in the mission file"
        if satellite.plugin_file and (satellite.mission.is_acknowledged or not satellite.mission.commands):
            yield ("satellites", index, "plugin"), 'a plug-in is for a mission whose commands have envelope = "plain"'
    yield from _channel_mistakes(settings)
    yield from _team_mistakes(settings)
    yield from _wire_mistakes(settings)


def _wire_mistakes(settings: Settings) -> Iterator[Mistake]:
    """A wired channel skips most of the gate, so nothing beside it may be able to radiate or to pass for flight."""
    for index, channel in enumerate(settings.channels):
        if not channel.is_wired:
            continue
        place = (*_place_of(settings, index), "tnc", "wired")
        if settings.file.rotator or any(each.radio or each.modem for each in settings.channels):
            yield place, "it cannot be beside a radio, a modem or a rotator; give the bench a station file of its own"
        for satellite in (each for each in settings.satellites if channel.carries(each.name)):
            if any(each.device and each.carries(satellite.name) and not each.is_wired for each in settings.channels):
                yield place, f"{satellite.name} is on a channel that is not wired too; give each channel its satellites"
            if satellite.shared_with:
                yield place, f"{satellite.name} is on a cable, so no partner station can share it"


def _link_mistakes(settings: Settings, channel: ChannelEntry, tnc: TncSection, place: Place) -> Iterator[Mistake]:
    form = settings.link_format(channel, tnc)
    framing = LINK_FRAMINGS[form.name]
    for key in sorted(tnc.model_fields_set & set(KISS_KEYS)) if form.name != "kiss" else ():
        yield (*place, key), f"it is for KISS, and this link has {framing.title}"
    if form.name == "tm" and not form.frame_bytes:
        yield (*place, "framing"), "to find transfer frames in a stream, give the mission's tm layer its frame_bytes"
    for each in settings.satellites if framing.is_bare else ():
        modes = (mode.upward for mode in each.mission.modes if channel.can_send(each.name, mode.name))
        if each.mission.commands and any(FRAMINGS[mode.framing].has_addresses for mode in modes):
            why = f"{framing.title} have no AX.25 header"
            yield (*place, "framing"), f'{why}; give the modes of {each.name} framing = "raw", or this link "kiss"'


def _place_of(settings: Settings, index: int) -> Place:
    return ("channels", index) if index < len(settings.file.channels) else ()


def _team_mistakes(settings: Settings) -> Iterator[Mistake]:
    file = settings.file
    partners = file.partners.stations if file.partners else ()
    if partners and not file.mqtt:
        yield ("partners",), "partners meet on a broker; add [mqtt]"
    if settings.name in partners:
        yield ("partners", "stations"), "a station is not its own partner"
    for index, satellite in enumerate(settings.satellites):
        for name in set(satellite.shared_with) - set(partners):
            yield ("satellites", index, "shared_with"), f"{name!r} is not among the stations of [partners]"
    for name in file.satnogs.satellites if file.satnogs else ():
        try:
            settings.satellite(name)
        except StationError as error:
            yield ("satnogs", "satellites"), str(error)
    if file.satnogs and "callsign" not in file.station.model_fields_set:
        yield ("satnogs",), "SatNOGS credits frames to a callsign; set station.callsign"


def _channel_mistakes(settings: Settings) -> Iterator[Mistake]:
    modes = {mode.name for each in settings.satellites for mode in each.mission.modes}
    satellites = {each.name.lower() for each in settings.satellites}
    names, urls = set[str](), set[str]()
    for index, channel in reversed(list(enumerate(settings.channels))):
        place = _place_of(settings, index)
        if channel.name in names:
            yield (*place, "name"), f"the name {channel.name!r} is taken; give another"
        names.add(channel.name)
        if place and (not (channel.device or channel.radio) or (channel.tnc and channel.modem)):
            yield place, "give it a tnc or a modem, and not both"
        if channel.tnc:
            yield from _link_mistakes(settings, channel, channel.tnc, (*place, "tnc"))
        if channel.modem:
            yield from _modem_mistakes(settings, channel, channel.modem, (*place, "modem"))
        devices = [("radio", each.url) for each in channel.radios.values()]
        for key, url in devices + ([("tnc", channel.tnc.url)] if channel.tnc else []):
            if f"{key} {url}" in urls:
                yield (*place, key), f"another channel has this {key}; a channel can carry several satellites and modes"
            urls.add(f"{key} {url}")
        for name in channel.satellites:
            if name.lower() not in satellites:
                yield (*place, "satellites"), f"no satellite {name!r}; {suggestion(name, satellites)}"
        ports = channel.tnc.mode_ports if channel.tnc else {}
        for keys, named in ((("modes",), channel.modes), (("tnc", "mode_ports"), tuple(ports))):
            for name in set(named) - modes:
                yield (*place, *keys), f"no mission has a mode {name!r}; {suggestion(name, modes)}"


def _modem_mistakes(settings: Settings, channel: ChannelEntry, modem: ModemSection, place: Place) -> Iterator[Mistake]:
    missions = [each.mission for each in settings.satellites if channel.carries(each.name)]
    waveforms = {mode.waveform for mission in missions for mode in mission.modes if mode.waveform}
    if not waveforms:
        example = 'modes = [{ name = "fsk", modulation = "fsk", rate_bps = 9600, framing = "ax25-g3ruh" }]'
        yield place, f"no satellite has a mode that names a modulation, so it would hear nothing; such as {example}"
    # A station may well leave a satellite's widest mode to another channel.
    problems = [each.sampling_problem(modem.input_rate, is_iq=modem.input_format.is_iq) for each in waveforms]
    if problems and all(problems):
        yield (*place, "sample_rate"), "; ".join(sorted(filter(None, problems)))
    if "-" in (modem.input, modem.output):
        yield place, "the daemon has no standard input or output to lend; name a pipe"
