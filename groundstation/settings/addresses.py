"""The URLs and addresses that a station file gives, and their validators."""

import socket
from collections.abc import Callable
from typing import Annotated, Any
from urllib.parse import parse_qs, urlsplit

from pydantic import AfterValidator

from groundstation.base.errors import StationError, cause


def host_and_port(address: str, default_port: int | None = None) -> tuple[str, int]:
    """Return the host and the port of a URL, or of `HOST:PORT`."""
    parts = urlsplit(address if "//" in address else f"//{address}")
    port = parts.port or default_port
    if not parts.hostname or port is None:
        raise ValueError("give a host and a port, such as 127.0.0.1:8001")
    parts.hostname.encode("idna")
    return parts.hostname, port


def serial_port(url: str) -> tuple[str, int]:
    """Return the device path and the baud rate of a `serial://` URL."""
    parts = urlsplit(url)
    options = parse_qs(parts.query)
    baud = options.pop("baud", ["9600"])[0]
    if parts.netloc or not parts.path or options or not baud.isdecimal() or not 50 <= int(baud) <= 10**7:
        raise ValueError("write a serial port as serial:///dev/ttyUSB0?baud=38400")
    return parts.path, int(baud)


def udp_ends(url: str) -> tuple[tuple[str, int], tuple[str, int] | None]:
    """Return the address on which a `udp://` URL listens, and the one that it sends to, if any."""
    options = parse_qs(urlsplit(url).query, keep_blank_values=True)
    send_to = options.pop("send_to", None)
    if options:
        raise ValueError("write it as udp://127.0.0.1:1235?send_to=127.0.0.1:1234")
    own, peer = host_and_port(url), host_and_port(send_to[0]) if send_to else None
    if own == peer:
        raise ValueError("send_to is the other end's port, and not the one that we listen on")
    return own, peer


def scheme_of(url: str, *allowed: str) -> str:
    """Return the scheme of a URL, which must be one of those allowed."""
    if (scheme := urlsplit(url).scheme) not in allowed:
        raise ValueError("must begin with " + " or ".join(f"{each}://" for each in allowed))
    return scheme


def checked_by(check: Callable[[Any], object]) -> AfterValidator:
    """Return a validator that keeps a value as it is written, unless `check` raises for it."""

    def validate(value: object) -> object:
        try:
            check(value)
        except StationError as error:
            raise ValueError(str(error)) from None
        return value

    return AfterValidator(validate)


def url_of(*schemes: str) -> AfterValidator:
    """Return a validator for the URL of a host. Only `tcp://` has no usual port, and so must give one."""
    return checked_by(lambda url: host_and_port(url, None if scheme_of(url, *schemes) == "tcp" else 1))


def free_port(asked: int | None, usual: int = 0) -> int:
    """Return a free loopback port: the one asked for, or if none was, the usual one or else any."""
    for port in (usual, 0) if asked is None else (asked,):
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind(("127.0.0.1", port))
                return int(probe.getsockname()[1])
            except OSError as error:
                problem = cause(error)
    raise StationError(f"cannot listen on port {asked}: {problem}")


TcpUrl = Annotated[str, url_of("tcp")]
HttpUrl = Annotated[str, url_of("http", "https")]
