"""The satellite's side of the mailbox: an FTL0 server and a broadcast queue, without I/O."""

import math
import struct
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from groundstation.mission.model import Mailbox
from groundstation.protocol import ax25
from groundstation.protocol.ax25 import Ax25Frame
from groundstation.protocol.link.connection import Connected, Connection, Data, LinkPhase
from groundstation.protocol.link.terms import Timing
from groundstation.protocol.pacsat import broadcast, ftl0
from groundstation.protocol.pacsat.broadcast import DirectoryPiece, FilePiece
from groundstation.protocol.pacsat.ftl0 import Ftl0Error, Ftl0Packet, Ftl0Type
from groundstation.protocol.pacsat.header import (
    MAX_FILE_BYTES,
    FileHeader,
    Item,
    is_whole_file,
    message_header,
    parse_header,
)

_MAX_QUEUED, _MAX_CONNECTED = 10, 4
_BROADCAST_S, _LISTEN_S = 3.0, 1.0
"""How long it broadcasts, and how long it then listens, since it is half duplex."""
_MAX_QUEUED_S, _STATUS_EVERY_S = 600.0, 30.0
_ABANDONED_S = 7 * 86_400.0
_HEADER_BYTES_IN_A_FRAME = 236
_HEADERS_REQUIRED = 0x04


@dataclass
class _Upload:
    station: str
    size: int
    begun_s: float
    data: bytearray = field(default_factory=bytearray)


@dataclass
class _Client:
    link: Connection
    stream: bytearray = field(default_factory=bytearray)
    number: int | None = None
    """The number of the file that it is uploading."""


@dataclass
class _Request:
    station: str
    is_directory: bool
    asked_s: float
    frames: Iterator[bytes]


class MailServer:
    """A PACSAT mailbox. In its methods, `now_s` is on the monotonic clock, and `unix_time` is the satellite's date."""

    def __init__(self, mailbox: Mailbox, first_number: int = 1) -> None:
        self._mailbox, self._next_number = mailbox, first_number
        self.callsigns = mailbox.broadcast_callsign, mailbox.bbs_callsign
        self.files: dict[int, bytes] = {}
        """Each whole file by its number, in the order of upload."""
        self._headers: dict[int, FileHeader] = {}
        self._uploads: dict[int, _Upload] = {}
        self._clients: dict[str, _Client] = {}
        self._queue: deque[_Request] = deque()
        self._request_replies: list[bytes] = []
        self._broadcast_from_s = self._status_s = -math.inf

    @property
    def free_bytes(self) -> int:
        used = sum(map(len, self.files.values())) + sum(each.size for each in self._uploads.values())
        return (self._mailbox.capacity_bytes or MAX_FILE_BYTES) - used

    def post(self, source: str, destination: str, title: str, body: bytes, unix_time: float) -> None:
        """Store a message, as if someone had uploaded it earlier."""
        header = message_header(source, [destination], title, "", int(unix_time), len(body), sum(body))
        self._store(self._take_number(), header, body, source, unix_time)

    def hear(self, data: bytes, frame: Ax25Frame, now_s: float, unix_time: float, timing: Timing) -> None:
        """Act on one frame that is addressed to the broadcast callsign or the BBS."""
        if not ax25.is_callsign(frame.source) or frame.path:
            return
        is_request = frame.pid in (broadcast.FILE_PID, broadcast.DIRECTORY_PID)
        if frame.destination == self._mailbox.broadcast_callsign and is_request:
            code = self._take_request(frame, now_s)
            text = f"NO -{code} {frame.source}\r" if code else f"OK {frame.source}\r"
            reply = self._ui_frame(frame.source, text.encode(), broadcast.FILE_PID)
            self._request_replies = [*self._request_replies[-_MAX_QUEUED:], reply]
        elif frame.destination == self._mailbox.bbs_callsign:
            self._hear_client(data, frame.source, now_s, unix_time, timing)

    def note_carrier(self, now_s: float) -> None:
        """Tell every connection that the channel is busy."""
        for client in self._clients.values():
            client.link.note_carrier(now_s)

    @property
    def due_s(self) -> float:
        """The moment at which it next has something to transmit."""
        own_s = -math.inf if self._request_replies else self._broadcast_from_s if self._queue else math.inf
        return min([own_s, *(each.link.due_s for each in self._clients.values())])

    def burst(self, now_s: float, timing: Timing) -> list[bytes]:
        """Return the frames to transmit now: replies to requests, the connections' frames, then broadcasts."""
        frames, self._request_replies = self._request_replies, []
        for station, client in list(self._clients.items()):
            client.link.timing = timing
            frames += client.link.burst(now_s)
            if client.link.phase in (LinkPhase.IDLE, LinkPhase.ENDED):
                del self._clients[station]
        if self._queue and now_s >= self._broadcast_from_s:
            left_s = _BROADCAST_S
            while self._queue and left_s > 0:
                request = self._queue.popleft()
                if now_s - request.asked_s < _MAX_QUEUED_S and (frame := next(request.frames, None)):
                    self._queue.append(request)
                    frames.append(frame)
                    left_s -= timing.air_s(len(frame))
            frames += self.status(now_s, is_due=True)
            self._broadcast_from_s = now_s + sum(timing.air_s(len(each)) for each in frames) + _LISTEN_S
        return frames

    def status(self, now_s: float, *, is_due: bool = False) -> list[bytes]:
        """Return the frame that lists the broadcast queue, if one is due, to add to what else is being transmitted."""
        if not is_due and now_s - self._status_s < _STATUS_EVERY_S:
            return []
        self._status_s = now_s
        listed = " ".join(each.station + ("\\D" if each.is_directory else "") for each in self._queue) or "Empty."
        return [
            self._ui_frame("PBFULL" if len(self._queue) >= _MAX_QUEUED else "PBLIST", f"PB: {listed}\r".encode(), 0xF0)
        ]

    def _ui_frame(self, destination: str, info: bytes, pid: int) -> bytes:
        return ax25.encode(destination, self._mailbox.broadcast_callsign, info, is_command=False, pid=pid)

    def _take_request(self, frame: Ax25Frame, now_s: float) -> int:
        """Queue a request for a broadcast. Return 0, or the error code to refuse it with."""
        info, is_directory = frame.info, frame.pid == broadcast.DIRECTORY_PID
        if len(self._queue) >= _MAX_QUEUED or any(each.station == frame.source for each in self._queue):
            return broadcast.TRY_LATER
        if is_directory and len(info) >= 11 and len(info) % 8 == 3:
            frames = self._directory(list(struct.iter_unpack("<II", info[3:])))
        elif (
            is_directory
            or len(info) < 7
            or len(info) % 5 != 2
            or info[0] not in (broadcast.SEND_ALL, broadcast.SEND_HOLES)
        ):
            return broadcast.MALFORMED
        elif (number := int.from_bytes(info[1:5], "little")) not in self.files:
            return broadcast.NO_SUCH_FILE
        else:
            listed = [(int.from_bytes(at, "little"), size) for at, size in struct.iter_unpack("<3sH", info[7:])]
            frames = self._file(number, listed if info[0] == broadcast.SEND_HOLES else [(0, MAX_FILE_BYTES)])
        self._queue.append(_Request(frame.source, is_directory, now_s, frames))
        return 0

    def _file(self, number: int, holes: list[tuple[int, int]]) -> Iterator[bytes]:
        data, file_type = self.files[number], self._headers[number].number(Item.TYPE)
        for first, size in holes:
            for at in range(first, min(first + size, len(data)), broadcast.BLOCK_BYTES):
                piece = FilePiece(number, at, data[at : min(at + broadcast.BLOCK_BYTES, first + size)])
                info = broadcast.file_frame(piece, file_type, is_last=at + len(piece.data) == len(data))
                yield self._ui_frame(broadcast.EVERYONE, info, broadcast.FILE_PID)

    def _directory(self, periods: list[tuple[int, ...]]) -> Iterator[bytes]:
        headers = list(self._headers.items())
        times = [header.number(Item.UPLOAD_TIME) for _, header in headers]
        for index, (number, header) in enumerate(headers):
            if not any(first <= times[index] <= last for first, last in periods):
                continue
            is_newest = index == len(headers) - 1
            data = header.to_bytes()
            period = times[index - 1] + 1 if index else 0, times[index] + 1 if is_newest else times[index + 1]
            for at in range(0, len(data), _HEADER_BYTES_IN_A_FRAME):
                piece = DirectoryPiece(number, at, data[at : at + _HEADER_BYTES_IN_A_FRAME], period)
                info = broadcast.directory_frame(piece, is_last=at + len(piece.data) == len(data), is_newest=is_newest)
                yield self._ui_frame(broadcast.EVERYONE, info, broadcast.DIRECTORY_PID)

    def _hear_client(self, data: bytes, station: str, now_s: float, unix_time: float, timing: Timing) -> None:
        client = self._clients.get(station)
        if client:
            client.link.receive(data, now_s)
        # A station that has begun afresh ends its old connection, and the same frame opens the new one.
        if client is None or (client.link.phase is LinkPhase.ENDED and client.link.due_s == math.inf):
            if client is None and len(self._clients) >= _MAX_CONNECTED:
                return
            may_extend = self._mailbox.ax25_version == "2.2"
            client = self._clients[station] = _Client(
                Connection(self._mailbox.bbs_callsign, station, timing, may_extend=may_extend)
            )
            client.link.receive(data, now_s)
        for event in client.link.take_events():
            if isinstance(event, Connected):
                login = int(unix_time).to_bytes(4, "little") + bytes([_HEADERS_REQUIRED])
                client.link.write(Ftl0Packet(Ftl0Type.LOGIN, login).to_bytes())
            elif isinstance(event, Data):
                client.stream += event.data
        while packet := ftl0.take_packet(client.stream):
            if answer := self._take_packet(client, packet, now_s, unix_time):
                client.link.write(answer.to_bytes())

    def _take_packet(self, client: _Client, packet: Ftl0Packet, now_s: float, unix_time: float) -> Ftl0Packet | None:
        """Act on one FTL0 packet, and return any reply."""
        upload = self._uploads.get(client.number or 0)
        if packet.type == Ftl0Type.UPLOAD and upload is None:
            return self._begin_upload(client, packet, now_s)
        if packet.type == Ftl0Type.DATA and upload and len(upload.data) + len(packet.data) <= upload.size:
            upload.data += packet.data
            return None
        if packet.type != Ftl0Type.DATA_END or upload is None:
            client.link.close()
            return None
        number, client.number = client.number or 0, None
        del self._uploads[number]
        header = parse_header(data := bytes(upload.data))
        if header is None:
            return Ftl0Packet(Ftl0Type.REFUSED, bytes([Ftl0Error.BAD_HEADER]))
        if not is_whole_file([data], header):
            code = Ftl0Error.WRONG_BODY_SUM if header.is_valid else Ftl0Error.WRONG_HEADER_SUM
            return Ftl0Packet(Ftl0Type.REFUSED, bytes([code]))
        self._store(number, header, data[header.number(Item.BODY_OFFSET) :], upload.station, unix_time)
        return Ftl0Packet(Ftl0Type.ACCEPTED)

    def _begin_upload(self, client: _Client, packet: Ftl0Packet, now_s: float) -> Ftl0Packet:
        number, size = packet.numbers
        station = client.link.peer
        self._uploads = {n: each for n, each in self._uploads.items() if now_s - each.begun_s < _ABANDONED_S}
        upload = self._uploads.get(number)
        code = None
        if len(packet.data) != 8 or not size:
            code = Ftl0Error.ILL_FORMED_COMMAND
        elif not number:
            # A station whose GO was lost asks again, and the room that was set aside for it must not be lost too.
            self._uploads = {n: each for n, each in self._uploads.items() if each.data or each.station != station}
            code = Ftl0Error.NO_ROOM if size > self.free_bytes else None
        elif upload is None:
            code = Ftl0Error.ALREADY_COMPLETE if number in self.files else Ftl0Error.NO_SUCH_FILE
        elif (upload.station, upload.size) != (station, size):
            code = Ftl0Error.BAD_CONTINUE
        if code:
            return Ftl0Packet(Ftl0Type.ERROR, bytes([code]))
        client.number = number or self._take_number()
        upload = self._uploads.setdefault(client.number, _Upload(station, size, now_s))
        return ftl0.with_numbers(Ftl0Type.GO, client.number, len(upload.data))

    def _take_number(self) -> int:
        self._next_number += 1
        return self._next_number - 1

    def _store(self, number: int, header: FileHeader, body: bytes, station: str, unix_time: float) -> None:
        # The directory relies on no two files having the same time.
        time = max([int(unix_time), *(each.number(Item.UPLOAD_TIME) + 1 for each in self._headers.values())])
        names: dict[Item, int | bytes] = {
            Item.NAME: f"{number:x}".encode(),
            Item.UPLOADER: station.partition("-")[0].encode(),
        }
        self._headers[number] = header.changed(names | {Item.NUMBER: number, Item.UPLOAD_TIME: time})
        self.files[number] = self._headers[number].to_bytes() + body
