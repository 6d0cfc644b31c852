"""The kinds of device that the `url` of a `[tnc]` can name, by URL scheme.

To add one, add a subclass of `Tnc` in `devices/air/` and a row to `AIR_DEVICES`.
"""

from collections.abc import Callable
from dataclasses import dataclass

from groundstation.settings.addresses import host_and_port, scheme_of, serial_port, udp_ends


@dataclass(frozen=True, kw_only=True)
class AirDeviceKind:
    """What the settings, a channel and `doctor` need to know about one URL scheme."""

    device: str
    """Its subclass of `Tnc`, as `module:class`. It is imported only when it is used."""
    parse_url: Callable[[str], object]
    """A function of addresses.py that reads the URL. For a wrong one, its `ValueError` says how to write it."""
    keys: tuple[str, ...] = ()
    """The keys of `[tnc]` that it honours, besides `COMMON_KEYS`. A station file that sets any other is refused."""
    is_usually_a_tnc: bool = False
    """Whether it speaks KISS, unless it is wired or names another framing. Other kinds go by the mission."""
    has_datagrams: bool = False


COMMON_KEYS = ("url", "wired", "framing", "reply_allowance_s", "max_unanswered", "max_frame_bytes")
KISS_KEYS = ("port", "mode_ports", "tx_delay_ms", "tx_tail_ms", "slot_time_ms", "persistence", "full_duplex")
_STREAM_KEYS = (*KISS_KEYS, "startup")
_STREAMS = "groundstation.devices.air.streams"

AIR_DEVICES = {
    "tcp": AirDeviceKind(
        device=f"{_STREAMS}:TcpTnc", parse_url=host_and_port, keys=_STREAM_KEYS, is_usually_a_tnc=True
    ),
    "serial": AirDeviceKind(
        device=f"{_STREAMS}:SerialTnc", parse_url=serial_port, keys=(*_STREAM_KEYS, "rts_cts"), is_usually_a_tnc=True
    ),
    "tcp-listen": AirDeviceKind(device=f"{_STREAMS}:TcpListener", parse_url=host_and_port, keys=_STREAM_KEYS),
    "udp": AirDeviceKind(
        device="groundstation.devices.air.udp:UdpTnc",
        parse_url=udp_ends,
        keys=("port", "mode_ports"),
        has_datagrams=True,
    ),
}


def air_device_for(url: str) -> AirDeviceKind:
    """Return the kind of device that a URL names, or raise a `ValueError` if the URL is wrong."""
    kind = AIR_DEVICES[scheme_of(url, *AIR_DEVICES)]
    kind.parse_url(url)
    return kind
