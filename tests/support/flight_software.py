"""What flight software sends: space packets, TM frames, stored records and events. It imports nothing of ours."""

import binascii
import struct
from datetime import UTC, datetime

import ax25
from spacepackets.ccsds.spacepacket import PacketType, SequenceFlags, SpacePacketHeader

FIRST, MIDDLE, LAST = SequenceFlags.FIRST_SEGMENT, SequenceFlags.CONTINUATION_SEGMENT, SequenceFlags.LAST_SEGMENT
ORBIT = "design_orbit = { altitude_km = 408, inclination_deg = 51.6 }"

FRAMED = f"""
format = 3
name = "framed"
modes = [{{ name = "fsk", rate_bps = 9600, framing = "raw" }}]
{ORBIT}
layers = [{{ type = "tm", spacecraft_id = 42 }}, "ccsds"]

[[packets]]
name = "numbered"
match.values.apid = 5
fields = [{{ name = "number", type = "u16" }}, {{ name = "rest", type = "bytes", length = "bytes_left" }}]
"""

CUBESAT = f"""
format = 3
name = "cubesat"
callsign = "CUBE1"
modes = [{{ name = "fsk", rate_bps = 9600 }}]
{ORBIT}

[kinds]
volts = {{ type = "u16", unit = "V", calibration = {{ scale = 0.001 }}, description = "The battery, at its terminals" }}
utc = {{ type = "u32", epoch = 1970-01-01T00:00:00Z }}

[[packets]]
name = "beacon"
match.hex = "01"
start = 1
time = "utc"
fields = [{{ name = "utc", kind = "utc" }}, {{ name = "vbat", kind = "volts" }}]

[[packets]]
name = "log"
match.hex = "02"
start = 1
time = "utc"
event = {{ text = "wheel {{wheel}} {{message}}", severity = "severity" }}
fields = [
  {{ name = "utc", kind = "utc", hidden = true }},
  {{ name = "severity", type = "u8", labels = ["info", "warning", "error"] }},
  {{ name = "wheel", type = "u8" }},
  {{ name = "message", type = "text", length = "bytes_left" }},
]

[[packets]]
name = "orbit"
match.hex = "03"
start = 1
stored = true
records.size = 6
records.time = "at"
records.fields = [{{ name = "at", kind = "utc", hidden = true }}, {{ name = "vbat", kind = "volts" }}]

[[packets]]
name = "payload"
match.hex = "06"
start = 1
fields = [{{ name = "amps", type = "u16", unit = "A" }}, {{ name = "watts", formula = "amps * latest(vbat, 60)" }}]

[limits]
vbat = {{ warning_low = 7.0, critical_low = 6.6 }}
"""


def from_cubesat(info):
    control = ax25.Control(ax25.FrameType.UI)
    return bytes(ax25.Frame("CQ", "CUBE1", control=control, pid=0xF0, data=info).pack())


def beacon(time, millivolts):
    return from_cubesat(struct.pack(">BIH", 1, int(time), millivolts))


def log(time, severity, message):
    return from_cubesat(struct.pack(">BIBB", 2, int(time), severity, 2) + message.encode())


def orbit(*records):
    return from_cubesat(b"\3" + b"".join(struct.pack(">IH", int(time), millivolts) for time, millivolts in records))


def payload(amps):
    return from_cubesat(struct.pack(">BH", 6, amps))


def space_packet(apid, count, data, flags=SequenceFlags.UNSEGMENTED):
    header = SpacePacketHeader(PacketType.TM, apid, count % (1 << 14), len(data) - 1, seq_flags=flags)
    return bytes(header.pack()) + data


def segments(apid, count, data, size):
    pieces = [data[at : at + size] for at in range(0, len(data), size)]
    flags = [FIRST, *[MIDDLE] * (len(pieces) - 2), LAST] if len(pieces) > 1 else [SequenceFlags.UNSEGMENTED]
    return [space_packet(apid, count + n, piece, flags[n]) for n, piece in enumerate(pieces)]


def numbered(number, size):
    """A packet for `FRAMED`, of `size` bytes in all. Its bytes depend on its number, so that a wrong join shows."""
    return space_packet(5, number, number.to_bytes(2) + rest_of(number, size))


def rest_of(number, size):
    return bytes((7 * number + at) % 251 for at in range(size - 8))


def tm_frame(count, pointer, data, channel=0, spacecraft=42):
    frame = struct.pack(">HBBH", spacecraft << 4 | channel << 1, count % 256, count % 256, 0x1800 | pointer) + data
    return frame + binascii.crc_hqx(frame, 0xFFFF).to_bytes(2)


def tm_frames(packets, size, first_count=0, channel=0, spacecraft=42):
    """The packets, end to end, in frames of `size` bytes of data. Also, for each packet, the frames that it touches."""
    short = -sum(map(len, packets)) % size
    idle = [space_packet(0x7FF, 0, b"\x55" * (short + 7 * size - 6 if short < 7 else short - 6))] if short else []
    stream, starts, touched = b"", [], []
    for packet in [*packets, *idle]:
        starts.append(len(stream))
        stream += packet
        touched.append(set(range(starts[-1] // size, (len(stream) - 1) // size + 1)))
    frames = []
    for index, at in enumerate(range(0, len(stream), size)):
        pointer = next((start - at for start in starts if at <= start < at + size), 0x7FF)
        frames.append(tm_frame(first_count + index, pointer, stream[at : at + size], channel, spacecraft))
    return frames, touched[: len(packets)]


def frames_file(path, frames):
    """Each frame is its bytes, or its time and its bytes."""

    def line(frame):
        if isinstance(frame, bytes):
            return frame.hex()
        return f"{datetime.fromtimestamp(frame[0], UTC).isoformat()}|{frame[1].hex()}"

    path.write_text("".join(f"{line(each)}\n" for each in frames))
    return path
