"""A small F Prime 3 deployment: its dictionary, and a board that answers as the real one does."""

import json
import socket
import struct
import threading
import time
import zlib
from contextlib import suppress


def integer(bits, signed=False):
    return {"name": f"{'I' if signed else 'U'}{bits}", "kind": "integer", "size": bits, "signed": signed}


def named(name):
    return {"name": name, "kind": "qualifiedIdentifier"}


def enum(name, *words):
    constants = [{"name": word, "value": value} for value, word in enumerate(words)]
    return {
        "kind": "enum",
        "qualifiedName": name,
        "representationType": integer(32, True),
        "enumeratedConstants": constants,
    }


def parameters(**types):
    return [{"name": name, "type": each, "ref": False} for name, each in types.items()]


def event(number, name, severity, text, **types):
    return {"name": name, "id": number, "severity": severity, "format": text, "formalParams": parameters(**types)}


F32, TEXT = {"name": "F32", "kind": "float", "size": 32}, {"name": "string", "kind": "string", "size": 8}
DICTIONARY = {
    "metadata": {"deploymentName": "Desk"},
    "typeDefinitions": [
        enum("Fw.CmdResponse", "OK", "INVALID_OPCODE", "VALIDATION_ERROR", "FORMAT_ERROR", "EXECUTION_ERROR"),
        enum("Mode", "SAFE", "NOMINAL"),
        {"kind": "array", "qualifiedName": "Rates", "size": 2, "elementType": integer(16, True)},
        {
            "kind": "struct",
            "qualifiedName": "Aim",
            "members": {"rates": {"type": named("Rates"), "index": 1}, "mode": {"type": named("Mode"), "index": 0}},
        },
    ],
    "telemetryChannels": [
        {"name": "eps.Volts", "id": 1, "type": F32, "format": "{.2f} V", "limits": {"low": {"yellow": 7, "red": 6.5}}},
        {"name": "obc.Build", "id": 2, "type": TEXT},
        {"name": "obc.Ticks", "id": 3, "type": integer(32), "annotation": "Since the last reset"},
    ],
    "events": [
        event(1, "cmdDisp.OpCodeDispatched", "COMMAND", "Opcode 0x{x} dispatched", Opcode=integer(32)),
        event(2, "cmdDisp.OpCodeCompleted", "COMMAND", "Opcode 0x{x} completed", Opcode=integer(32)),
        event(
            3, "cmdDisp.OpCodeError", "COMMAND", "Opcode 0x{x}: {}", Opcode=integer(32), error=named("Fw.CmdResponse")
        ),
        event(4, "adcs.Aimed", "WARNING_LO", "Aimed {}", aim=named("Aim")),
    ],
    "commands": [
        {"name": "cmdDisp.CMD_NO_OP", "commandKind": "async", "opcode": 0x500, "formalParams": []},
        {"name": "adcs.AIM", "commandKind": "async", "opcode": 0x600, "formalParams": parameters(aim=named("Aim"))},
        {"name": "obc.FAIL", "commandKind": "async", "opcode": 0x700, "formalParams": []},
    ],
}


def write_dictionary(folder, **changes):
    (path := folder / "Dictionary.json").write_text(json.dumps(DICTIONARY | changes))
    return path


def frame(packet):
    head = b"\xde\xad\xbe\xef" + len(packet).to_bytes(4) + packet
    return head + zlib.crc32(head).to_bytes(4)


def item(number, value, when):
    return struct.pack(">IHBII", number, 2, 0, int(when), int(when % 1 * 1e6)) + value


def telemetry(when, volts=8.0, ticks=0):
    values = (1, struct.pack(">f", volts)), (2, b"\0\2v1"), (3, ticks.to_bytes(4))
    return frame((1).to_bytes(4) + b"".join(item(*each, when) for each in values))


def told(number, arguments, when):
    return frame((2).to_bytes(4) + item(number, arguments, when))


class Board:
    """It connects to the ground, and notes when each command came. Its clock is `behind_s` slow."""

    def __init__(self, port, behind_s=0):
        self.socket, self.commands, self._behind_s = socket.create_connection(("127.0.0.1", port)), [], behind_s
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._writing = threading.Lock()
        threading.Thread(target=self._serve, daemon=True).start()

    def now(self):
        return time.time() - self._behind_s

    def send(self, data):
        with self._writing:
            self.socket.sendall(data)

    def _serve(self):
        with suppress(OSError), self.socket.makefile("rb") as stream:
            while head := stream.read(8):
                packet = stream.read(int.from_bytes(head[4:]) + 4)[:-4]
                self.commands.append((time.monotonic(), packet))
                opcode, fails = packet[4:8], packet[4:8] == (0x700).to_bytes(4)
                self.send(told(1, opcode, self.now()))
                self.send(told(3, opcode + (4).to_bytes(4), self.now()) if fails else told(2, opcode, self.now()))

    def close(self):
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)
        self.socket.close()
