"""The tables of the station file. docs/settings.md describes each key."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from groundstation.base.positions import Axis, parse_angle, parse_locator
from groundstation.base.tables import Format, Name, NotNegative, Positive, Table
from groundstation.mission.model import Callsign, DesignOrbit, Frequency, LinkFramingName, Mode, NoradId
from groundstation.mission.primitives.types import as_value_error
from groundstation.orbit.site import Horizon
from groundstation.protocol.kiss import MAX_FRAME_BYTES
from groundstation.protocol.space_packets import MAX_PACKET_BYTES
from groundstation.rf.link import GroundEnd
from groundstation.settings.addresses import HttpUrl, TcpUrl, checked_by, host_and_port, url_of
from groundstation.settings.air_devices import AIR_DEVICES, COMMON_KEYS, air_device_for
from groundstation.settings.modem import ModemSection
from groundstation.settings.team import OperatorsSection, PartnersSection, SatnogsSection

CELESTRAK_INTERVAL_H = 2.0
MAIN_CHANNEL = "main"
"""The name of the channel that `[tnc]` and `[radio]` make."""


def _horizon_points(given: object) -> object:
    if isinstance(given, str):
        try:
            given = float(given.replace(",", ".").rstrip("° "))
        except ValueError:
            raise ValueError("give a number, or pairs such as [[0, 5], [90, 15]], without quotes") from None
    return [[0, given]] if isinstance(given, int | float) else given


def _angle(axis: Axis) -> BeforeValidator:
    def read(given: object) -> object:
        return parse_angle(given, axis) if isinstance(given, str) else given

    return BeforeValidator(as_value_error(read))


def _with_bundled_defaults(given: object) -> object:
    defaults = tomllib.loads((Path(__file__).parent / "monterey.toml").read_text(encoding="utf-8"))
    return defaults | given if isinstance(given, dict) else given


def _radio_mode(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][\w-]{0,15}", name, re.ASCII):
        raise ValueError("give one of Hamlib's names, such as FM, PKTFM or USB")
    return name.upper()


def _vfo(name: object) -> object:
    names = {"a": "VFOA", "b": "VFOB", "main": "Main", "sub": "Sub"}
    return names.get(name.lower().removeprefix("vfo").strip(" _"), name) if isinstance(name, str) else name


RadioMode = Annotated[str, AfterValidator(_radio_mode)]
Width = Annotated[int, Field(ge=10, le=20_000_000)]
KissPort = Annotated[int, Field(ge=0, le=15)]
KissTime = Annotated[int, Field(ge=0, le=2550)]


class StationSection(Table):
    """`[station]`: who and where the station is."""

    name: Name
    callsign: Callsign = "N0CALL"
    latitude_deg: Annotated[float, Field(ge=-90, le=90), _angle("latitude")]
    longitude_deg: Annotated[float, Field(ge=-180, le=360), _angle("longitude")]
    locator: str | None = None
    altitude_m: Annotated[float, Field(ge=-500, le=10_000)] = 0.0
    horizon_deg: Annotated[tuple[tuple[float, float], ...], BeforeValidator(_horizon_points), checked_by(Horizon)] = (
        (0.0, 10.0),
    )
    state_dir: str = "state"
    idle_interval_s: Annotated[float, Field(ge=1, le=600)] = 1.0

    @model_validator(mode="before")
    @classmethod
    def _place_by_locator(cls, given: object) -> object:
        if not (isinstance(given, dict) and isinstance(locator := given.get("locator"), str)):
            return given
        if given.keys() & {"latitude_deg", "longitude_deg"}:
            raise ValueError("give a locator, or latitude_deg and longitude_deg, but not both")
        latitude, longitude = as_value_error(parse_locator)(locator)
        return given | {"latitude_deg": latitude, "longitude_deg": longitude}


class SatelliteEntry(Table):
    """One of `[[satellites]]`: a mission, and what this station adds to it or changes."""

    mission: str | None = None
    name: Name | None = None
    elements: str | None = None
    elements_url: HttpUrl | None = None
    norad_id: NoradId | None = None
    callsign: Callsign | None = None
    downlink_hz: Frequency | None = None
    uplink_hz: Frequency | None = None
    beacons: bool | None = None
    design_orbit: DesignOrbit | None = None
    modes: Annotated[tuple[Mode, ...], Field(min_length=1)] | None = None
    priority: int = 0
    key_file: str | None = None
    plugin: str | None = None
    radio_mode: RadioMode | None = None
    radio_width_hz: Width | None = None
    shared_with: tuple[Name, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.radio_width_hz and not self.radio_mode:
            raise ValueError("radio_width_hz needs radio_mode")
        if not self.mission and not (self.name and self.downlink_hz and (self.elements or self.elements_url)):
            raise ValueError("give a mission; or, to listen only, a name, elements and downlink_hz")
        return self


class ElementsSection(Table):
    """`[elements]`: how old orbital elements may be, and how often they are fetched."""

    max_age_days: Positive = 7.0
    refresh_hours: Annotated[float, Field(ge=CELESTRAK_INTERVAL_H, le=720)] = 6.0


class TransmitterSection(Table):
    """`[transmitter]`: the station's power, and the limits that the gate holds it to."""

    power_w: Positive | None = None
    spread_power_w: Positive | None = None
    cap_w: Positive = 50.0
    spread_cap_w: Positive = 10.0
    min_uplink_margin_db: float = 3.0
    max_pointing_error_deg: Positive = 15.0
    max_armed_minutes: Positive = 720.0


class PolicySection(Table):
    """`[policy]`: the link margin by which the station chooses the satellite's data mode and power."""

    margin_db: Annotated[float, Field(ge=1, le=40)] = 6.0


class TncSection(Table):
    """`[tnc]`: where a TNC, a flowgraph or a board is, and how it is set up."""

    url: Annotated[str, checked_by(air_device_for)]
    wired: bool = False
    """Whether it is a cable to a board on the bench, from which nothing can reach the air."""
    framing: LinkFramingName | None = None
    port: KissPort = 0
    mode_ports: dict[str, KissPort] = {}
    reply_allowance_s: Annotated[float, Field(ge=0.1, le=60)] = 2.5
    max_unanswered: Annotated[int, Field(ge=1, le=100_000)] | None = None
    max_frame_bytes: Annotated[int, Field(ge=64, le=MAX_PACKET_BYTES)] = MAX_FRAME_BYTES
    tx_delay_ms: KissTime | None = None
    tx_tail_ms: KissTime | None = None
    slot_time_ms: KissTime | None = None
    persistence: Annotated[int, Field(ge=0, le=255)] | None = None
    full_duplex: bool | None = None
    rts_cts: bool = False
    startup: Annotated[tuple[Annotated[str, Field(max_length=200)], ...], Field(max_length=30)] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in self.model_dump(exclude_defaults=True):
            if key not in COMMON_KEYS + air_device_for(self.url).keys:
                schemes = (f"{scheme}://" for scheme, kind in AIR_DEVICES.items() if key in kind.keys)
                raise ValueError(f"{key} is only for {' or '.join(schemes)}")
        if self.framing == "datagram" and not air_device_for(self.url).has_datagrams:
            raise ValueError("a stream of bytes has no datagrams; give another framing, or udp://")
        if not all(line.isascii() for line in self.startup):
            raise ValueError("the lines of startup must be ASCII")
        return self

    def port_for(self, mode: str) -> int:
        return self.mode_ports.get(mode, self.port)


class RotatorSection(Table):
    """`[rotator]`: where rotctld is, and what the rotator can do."""

    url: TcpUrl = "tcp://127.0.0.1:4533"
    azimuth_range_deg: tuple[float, float] = (0.0, 360.0)
    elevation_range_deg: tuple[float, float] = (0.0, 90.0)
    slew_deg_s: Annotated[float, Field(ge=0.1, le=360)] = 6.0
    lead_s: Annotated[float, Field(ge=0, le=30)] = 1.0
    dead_band_deg: Annotated[float, Field(ge=0, le=30)] = 1.0
    park_deg: tuple[float, float] = (0.0, 0.0)
    stall_s: Annotated[float, Field(ge=2)] = 10.0
    readback: bool = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not -360 <= self.azimuth_range_deg[0] < self.azimuth_range_deg[1] <= 720:
            raise ValueError("the azimuth range runs from low to high, within -360 and 720")
        if not -20 <= self.elevation_range_deg[0] <= self.elevation_range_deg[1] <= 210:
            raise ValueError("the elevation range runs from low to high, within -20 and 210")
        return self


class RadioSection(Table):
    """`[radio]`: where rigctld is, and how the radio is tuned."""

    url: TcpUrl = "tcp://127.0.0.1:4532"
    split: bool = False
    step_hz: Annotated[int, Field(ge=1, le=100_000)] = 10
    downlink_offset_hz: float = 0.0
    uplink_offset_hz: float = 0.0
    key_delay_s: Annotated[float, Field(ge=0, le=10)] = 0.5
    transmit_vfo: Annotated[Literal["VFOA", "VFOB", "Main", "Sub"], BeforeValidator(_vfo)] | None = None
    transmit_url: TcpUrl | None = None
    receive_only: bool = False
    mode: RadioMode | None = None
    width_hz: Width | None = None
    transmit_mode: RadioMode | None = None
    transmit_width_hz: Width | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.split + self.receive_only + bool(self.transmit_url) > 1:
            raise ValueError("give only one of split, transmit_url and receive_only")
        if self.transmit_url == self.url:
            raise ValueError("transmit_url is for a second radio; leave it out if one does both")
        for key, needs, has_it in (
            ("transmit_vfo", "split = true", self.split),
            ("transmit_mode", "split = true, or transmit_url", self.split or self.transmit_url),
            ("width_hz", "mode", self.mode),
            ("transmit_width_hz", "transmit_mode", self.transmit_mode),
        ):
            if getattr(self, key) and not has_it:
                raise ValueError(f"{key} needs {needs}")
        return self


@dataclass(frozen=True)
class RadioEnd:
    """One of the radios that a `[radio]` names, and its job."""

    settings: RadioSection
    url: str
    direction: Literal["downlink", "uplink"]
    """The direction whose Doppler shift it follows between transmissions."""
    transmits: bool


class ChannelEntry(Table):
    """One of `[[channels]]`: a TNC or a modem with its radio, and what it is used for."""

    name: Name
    tnc: TncSection | None = None
    modem: ModemSection | None = None
    radio: RadioSection | None = None
    satellites: tuple[str, ...] = ()
    """The satellites that it serves. Empty means all, here and in `modes`."""
    modes: tuple[str, ...] = ()
    transmits: bool = True

    @property
    def device(self) -> TncSection | ModemSection | None:
        return self.tnc or self.modem

    @property
    def radios(self) -> dict[str, RadioEnd]:
        """The channel's radios, by the names of their links."""
        if (radio := self.radio) is None:
            return {}
        does_both = not (radio.transmit_url or radio.receive_only)
        found = {self.link_name("radio"): RadioEnd(radio, radio.url, "downlink", does_both)}
        if radio.transmit_url:
            found[self.link_name("transmit_radio")] = RadioEnd(radio, radio.transmit_url, "uplink", True)
        return found

    def link_name(self, device: str) -> str:
        """Return the name in `status` and the metrics of its "tnc", "modem", "radio" or "transmit_radio"."""
        return device if self.name in (MAIN_CHANNEL, device) else f"{self.name}/{device}"

    @property
    def is_wired(self) -> bool:
        return self.tnc is not None and self.tnc.wired

    def carries(self, satellite: str) -> bool:
        return not self.satellites or satellite.lower() in (name.lower() for name in self.satellites)

    @property
    def reply_allowance_s(self) -> float:
        return self.device.reply_allowance_s if self.device else 0.0

    @property
    def can_send_locally(self) -> bool:
        """Whether it may call a station on the ground. A channel with a radio may not, as it is tuned to satellites."""
        return self.transmits and self.tnc is not None and self.radio is None and not self.is_wired

    def can_send(self, satellite: str, mode: str) -> bool:
        has_output = self.tnc is not None or bool(self.modem and self.modem.output)
        return self.transmits and has_output and self.carries(satellite) and (not self.modes or mode in self.modes)


class MqttSection(Table):
    """`[mqtt]`: the broker, and how to log in to it."""

    url: Annotated[str, url_of("mqtt", "mqtts")] = "mqtt://127.0.0.1:1883"
    embedded: bool = False
    username: str | None = None
    password: Annotated[str | None, Field(repr=False)] = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    @property
    def uses_tls(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"

    @property
    def address(self) -> tuple[str, int]:
        return host_and_port(self.url, 8883 if self.uses_tls else 1883)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.embedded and (self.uses_tls or self.address[0] not in ("127.0.0.1", "localhost")):
            raise ValueError("the embedded broker serves only mqtt://127.0.0.1:PORT; use Mosquitto for more")
        if (self.ca_file or self.cert_file) and not self.uses_tls:
            raise ValueError("certificates need a URL that begins with mqtts://")
        return self


class HttpSection(Table):
    """`[http]`: where the status page and the metrics are served."""

    listen: Annotated[str, checked_by(host_and_port)] = "127.0.0.1:9436"


class PrometheusSection(Table):
    """`[prometheus]`: where on-board records are sent by remote write."""

    remote_write_url: HttpUrl
    username: str | None = None
    password_file: str | None = None
    token_file: str | None = None
    ca_file: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        has_user = self.username or urlsplit(self.remote_write_url).username
        if self.token_file and has_user:
            raise ValueError("give a username or a token_file, not both")
        if self.password_file and not has_user:
            raise ValueError("password_file needs a username")
        return self


class ArchiveSection(Table):
    """`[archive]`: how long things are kept, and how much room must stay free."""

    retention_days: Positive | None = None
    min_free_mb: NotNegative = 100.0
    html_reports: bool = True


class MailSection(Table):
    """`[mail]`: how much room mail may take, and how long a connection may stay on the air at a time."""

    max_mb: Annotated[float, Field(ge=0.1, le=100_000)] = 200.0
    burst_s: Annotated[float, Field(ge=0.1, le=30)] = 8.0

    @property
    def max_bytes(self) -> int:
        return round(self.max_mb * 1e6)


class LogSection(Table):
    """`[log]`: the form and the detail of the daemon's log."""

    format: Literal["text", "json"] = "text"
    level: Literal["debug", "info", "warning"] = "info"


class StationFile(Table):
    """The station file as it is written. `Settings` adds what it points to."""

    format: Format = 1
    station: StationSection
    satellites: Annotated[tuple[SatelliteEntry, ...], Field(max_length=200)] = ()
    elements: ElementsSection = ElementsSection()
    ground: Annotated[GroundEnd, BeforeValidator(_with_bundled_defaults)] = Field({}, validate_default=True)
    transmitter: TransmitterSection = TransmitterSection()
    policy: PolicySection | None = None
    tnc: TncSection | None = None
    modem: ModemSection | None = None
    rotator: RotatorSection | None = None
    radio: RadioSection | None = None
    channels: Annotated[tuple[ChannelEntry, ...], Field(max_length=16)] = ()
    mqtt: MqttSection | None = None
    http: HttpSection | None = None
    prometheus: PrometheusSection | None = None
    archive: ArchiveSection = ArchiveSection()
    mail: MailSection = MailSection()
    operators: OperatorsSection | None = None
    partners: PartnersSection | None = None
    satnogs: SatnogsSection | None = None
    log: LogSection = LogSection()
