"""Reads samples from UDP datagrams, as Gqrx and SDR++ send them."""

import socket
from collections.abc import Iterator

from groundstation.modem.samples.raw import Unpacker
from groundstation.modem.sources.reader import Block, WantedCentre
from groundstation.settings.modem import ModemSection


def read(settings: ModemSection, _centre: WantedCentre) -> Iterator[Block]:
    """Listen on the input's address, and yield the samples of each datagram."""
    host, port = settings.input_address
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 21)
        listener.bind((host, port))
        while True:
            yield Block(Unpacker(settings.input_format).feed(listener.recv(1 << 16)))
