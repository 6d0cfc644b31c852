"""Our connection on a KISS socket, and the two other stacks that it is tried against."""

import random
import select
import socket
import struct
import time
from contextlib import suppress

from groundstation.protocol import ax25, kiss
from groundstation.protocol.link.connection import Connection, Data, Ended
from groundstation.protocol.link.terms import Timing
from tests.support.programs import need

AT_9600 = Timing(9600, 9600, reply_s=2.75)


class OurEnd:
    """Drives one connection in real time, as the daemon does."""

    def __init__(self, connection, own, peer, timing, *, may_extend=True, loss=0.0, seed=0):
        self.link, self.got, self.ended, self.log = Connection(own, peer, timing, may_extend=may_extend), b"", None, []
        self._socket, self._splitter, self._loss, self._chance = connection, kiss.Splitter(), loss, random.Random(seed)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def step(self, wait_s=0.005):
        data = b""
        with suppress(ConnectionError):
            data = self._socket.recv(65536) if select.select([self._socket], [], [], wait_s)[0] else b""
        for frame in self._splitter.feed(data):
            header = ax25.decode(frame.data)
            if header and header.destination == self.link.own and self._chance.random() >= self._loss:
                self.log.append((round(time.monotonic() % 1000, 2), "<", frame.data[14:16].hex()))
                self.link.receive(frame.data, time.monotonic())
        for frame in self.link.burst(time.monotonic()):
            if self._chance.random() >= self._loss:
                self.log.append((round(time.monotonic() % 1000, 2), ">", frame[14:16].hex()))
                with suppress(ConnectionError):  # gensio exits once it has answered a DISC, heard or not.
                    self._socket.sendall(kiss.encode(frame))
        for event in self.link.take_events():
            self.got += event.data if isinstance(event, Data) else b""
            self.ended = event if isinstance(event, Ended) else self.ended


def run_until(condition, *ends, limit_s=90):
    deadline = time.monotonic() + limit_s
    while not condition():
        for end in ends:
            end.step()
        problems = [end.ended for end in ends if getattr(end, "ended", None)]
        assert condition() or (time.monotonic() < deadline and not problems), (
            problems,
            getattr(ends[0], "log", [])[-60:],
        )


def gensio_arguments(port, own, peer, *, is_extended, is_caller):
    address = f',addr="0,{peer},{own}"' * is_caller
    stack = f"ax25(laddr={own},extended={int(is_extended)},srt=200,retries=30{address}),{'conacc,' * (not is_caller)}"
    stack += f"kiss(readbuf=400,writebuf=400),tcp(nodelay),ipv4,127.0.0.1,{port}"
    return [need("gensiot"), "-i", "stdio(self)", *["-a"] * (not is_caller), stack]


class AgwEnd:
    """Dire Wolf's own connected mode, by its AGW port."""

    HEAD = struct.Struct("<B3xcxBx10s10sI4x")

    def __init__(self, port, own, peer):
        self._socket, self._calls = socket.create_connection(("127.0.0.1", port)), (own.encode(), peer.encode())
        self.got, self.is_connected, self._buffer = b"", False, b""
        self.ask(b"X")

    def ask(self, kind, data=b""):
        self._socket.sendall(self.HEAD.pack(0, kind, 0xF0, *self._calls, len(data)) + data)

    def write(self, data):
        for at in range(0, len(data), 256):
            self.ask(b"D", data[at : at + 256])

    def step(self):
        if select.select([self._socket], [], [], 0.001)[0]:
            self._buffer += self._socket.recv(65536)
        while len(self._buffer) >= 36 and len(self._buffer) >= (end := 36 + self.HEAD.unpack_from(self._buffer)[-1]):
            kind, data, self._buffer = self._buffer[4:5], self._buffer[36:end], self._buffer[end:]
            self.is_connected |= kind == b"C"
            self.got += data if kind == b"D" else b""

    def close(self):
        self._socket.close()
