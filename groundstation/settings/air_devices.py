"""The kinds of device that the `url` of a `[tnc]` can name, by URL scheme.

To add one, add a subclass of `Tnc` in `devices/air/` and a row to `AIR_DEVICES`.
"""

from collections.abc import Callable
from dataclasses import dataclass

from groundstation.settings.addresses import host_and_port, scheme_of, serial_port


@dataclass(frozen=True, kw_only=True)
class AirDeviceKind:
    """What the settings, a channel and `doctor` need to know about one URL scheme."""

    device: str
    """Its subclass of `Tnc`, as `module:class`. It is imported only when it is used."""
    parse_url: Callable[[str], object]
    """A function of addresses.py that reads the URL. For a wrong one, its `ValueError` says how to write it."""
    keys: tuple[str, ...] = ()
    """The keys of `[tnc]` that it honours, besides `COMMON_KEYS`. A station file that sets any other is refused."""


COMMON_KEYS = ("url", "reply_allowance_s", "max_unanswered", "max_frame_bytes")
_KISS_KEYS = (
    "port",
    "mode_ports",
    "startup",
    "tx_delay_ms",
    "tx_tail_ms",
    "slot_time_ms",
    "persistence",
    "full_duplex",
)

AIR_DEVICES = {
    "tcp": AirDeviceKind(device="groundstation.devices.air.kiss:TcpTnc", parse_url=host_and_port, keys=_KISS_KEYS),
    "serial": AirDeviceKind(
        device="groundstation.devices.air.kiss:SerialTnc", parse_url=serial_port, keys=(*_KISS_KEYS, "rts_cts")
    ),
}


def air_device_for(url: str) -> AirDeviceKind:
    """Return the kind of device that a URL names, or raise a `ValueError` if the URL is wrong."""
    kind = AIR_DEVICES[scheme_of(url, *AIR_DEVICES)]
    kind.parse_url(url)
    return kind
