"""The counted, signed envelope of commands and acknowledgements. See docs/wire-format.md."""

import hmac
import struct
from dataclasses import dataclass
from enum import IntEnum

TAG_BYTES = 16
MAX_COUNTER = 0xFFFF_FFFF
_COMMAND, _ACKNOWLEDGEMENT = b"C", b"A"
_COMMAND_HEAD = struct.Struct(">cI")
_ACKNOWLEDGEMENT_BODY = struct.Struct(">cIBI")


class Result(IntEnum):
    """What the satellite says that it did with a command."""

    DONE = 0
    UNKNOWN_COMMAND = 1
    BAD_ARGUMENT = 2
    AMPLIFIER_HOT = 3
    NO_CHANGE_PENDING = 4
    OLD_COUNTER = 5


@dataclass(frozen=True)
class Acknowledgement:
    """The satellite's answer to one command."""

    counter: int
    result: int
    highest_counter: int
    """The highest counter that the satellite has accepted. A station that has lost its own can continue from it."""

    @property
    def reason(self) -> str:
        known = {result.value: result.name.lower().replace("_", " ") for result in Result}
        return known.get(self.result, f"code {self.result}")


@dataclass(frozen=True)
class Envelope:
    """Encodes and decodes the commands and acknowledgements of one satellite, signed if there is a key."""

    callsign: str
    """The satellite's callsign. It is signed too, so that satellites with one key reject each other's commands."""
    key: bytes | None

    def __repr__(self) -> str:
        return f"Envelope({self.callsign})"

    def encode_command(self, counter: int, payload: bytes) -> bytes:
        body = _COMMAND_HEAD.pack(_COMMAND, counter) + payload
        return body + self._tag(body)

    def decode_command(self, info: bytes) -> tuple[int, bytes] | None:
        """Return a command's counter and payload, or None unless it is genuine."""
        body = info[:-TAG_BYTES] if self.key else info
        if len(body) <= _COMMAND_HEAD.size or body[:1] != _COMMAND:
            return None
        if not hmac.compare_digest(info[len(body) :], self._tag(body)):
            return None
        return _COMMAND_HEAD.unpack_from(body)[1], body[_COMMAND_HEAD.size :]

    def encode_acknowledgement(self, answer: Acknowledgement, command: bytes) -> bytes:
        """Encode the answer to a command. Its signature covers that encoded command too."""
        body = _ACKNOWLEDGEMENT_BODY.pack(_ACKNOWLEDGEMENT, answer.counter, answer.result, answer.highest_counter)
        return body + self._tag(body + command)

    def decode_acknowledgement(self, info: bytes, command: bytes) -> Acknowledgement | None:
        """Parse an acknowledgement, or return None unless it is the genuine answer to exactly this encoded command."""
        if not is_acknowledgement(info):
            return None
        answer = Acknowledgement(*_ACKNOWLEDGEMENT_BODY.unpack_from(info)[1:])
        is_genuine = hmac.compare_digest(info, self.encode_acknowledgement(answer, command))
        return answer if is_genuine and answer.counter == _COMMAND_HEAD.unpack_from(command)[1] else None

    def _tag(self, message: bytes) -> bytes:
        if not self.key:
            return b""
        return hmac.digest(self.key, self.callsign.encode() + b"\0" + message, "sha256")[:TAG_BYTES]


def is_acknowledgement(info: bytes) -> bool:
    """Return whether the bytes have an acknowledgement's type and length. The signature is not checked."""
    return info[:1] == _ACKNOWLEDGEMENT and len(info) - _ACKNOWLEDGEMENT_BODY.size in (0, TAG_BYTES)
