"""The URLs and addresses that a station file gives."""

import socket
from collections.abc import Callable
from typing import Annotated
from urllib.parse import parse_qs, urlsplit

from pydantic import AfterValidator

from groundstation.errors import StationError, cause


def host_and_port(address: str, default_port: int | None = None) -> tuple[str, int]:
    parts = urlsplit(address if "//" in address else f"//{address}")
    port = parts.port or default_port
    if not parts.hostname or port is None:
        raise ValueError("give a host and a port, such as 127.0.0.1:8001")
    parts.hostname.encode("idna")
    return parts.hostname, port


def serial_port(url: str) -> tuple[str, int]:
    parts = urlsplit(url)
    options = parse_qs(parts.query)
    baud = options.pop("baud", ["9600"])[0]
    if parts.netloc or not parts.path or options or not baud.isdecimal() or not 50 <= int(baud) <= 10**7:
        raise ValueError("write a serial port as serial:///dev/ttyUSB0?baud=38400")
    return parts.path, int(baud)


def url_of(*schemes: str) -> Callable[[str], str]:
    def check(url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in schemes:
            raise ValueError("must begin with " + " or ".join(f"{scheme}://" for scheme in schemes))
        if parts.scheme == "serial":
            serial_port(url)
        else:
            host_and_port(url, None if parts.scheme == "tcp" else 1)
        return url

    return check


def checked_address(text: str) -> str:
    host_and_port(text)
    return text


def free_port(asked: int | None, usual: int = 0) -> int:
    """The port asked for, or an error; if none was, the usual one or any other."""
    for port in (usual, 0) if asked is None else (asked,):
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind(("127.0.0.1", port))
                return int(probe.getsockname()[1])
            except OSError as error:
                problem = cause(error)
    raise StationError(f"cannot listen on port {asked}: {problem}")


TcpUrl = Annotated[str, AfterValidator(url_of("tcp"))]
HttpUrl = Annotated[str, AfterValidator(url_of("http", "https"))]
