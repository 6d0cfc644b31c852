"""A small PUS satellite. It is written with spacepackets and pyham_ax25, and imports nothing of ours."""

import hmac
import struct

import ax25
from spacepackets.ecss import PusTc, PusTm
from spacepackets.ecss import pus_1_verification as verification
from spacepackets.ecss.fields import PacketFieldEnum

APID, KEY, STAMP = 0x65, bytes(range(20)), bytes(7)
MISSION = """
format = 2
name = "pus"
callsign = "PU5SAT"
downlink_hz = 437e6
modes = [{ name = "fsk", rate_bps = 9600 }]
design_orbit = { altitude_km = 408, inclination_deg = 51.6 }
layers = [{ type = "pus", time_bytes = 7 }]

[[packets]]
name = "housekeeping"
match.values = { service = 3, subservice = 25 }
fields = [{ name = "setpoint", type = "f32", unit = "°C" }, { name = "reports", type = "u32" }]

[commanding]
layers = [{ type = "hmac", tag_bytes = 8, count_bytes = 4 }, "pus"]
set.apid = 0x65
attempts = 4

[commands.ping]
set = { service = 17, subservice = 1 }
repeatable = true

[commands.heat]
set = { service = 8, subservice = 1 }
arguments = [{ name = "celsius", type = "f32", default = 20 }]
confirm = { setpoint = "celsius" }

[commands.deploy]
set = { service = 8, subservice = 2 }
arguments = [{ name = "what", type = "text", length = "u8" }]
completion_wait_s = 20

[commands.note]
set = { service = 17, subservice = 1, ack_flags = 0b0001 }

[commands.unheard_of]
set = { service = 99, subservice = 1 }
"""


class PusSatellite:
    def __init__(self, serial_bytes=0):
        """With `serial_bytes`, each command ends in a serial number, which is noted when it is carried out."""
        self.heard, self.executed, self.serials, self._serial_bytes = [], [], [], serial_bytes
        self.setpoint, self._sent, self._last_count = 0.0, 0, 0

    def hear(self, frame):
        """The frames that it sends back."""
        info = bytes(ax25.Frame.unpack(frame).data)
        signed, tag = info[:-8], info[-8:]
        count = int.from_bytes(signed[-4:])
        if tag != hmac.digest(KEY, signed, "sha256")[:8] or count <= self._last_count:
            return []
        self._last_count, command = count, PusTc.unpack(signed[:-4])
        self.heard.append(command)
        return [self._framed(each) for each in self._reports(command)]

    def _reports(self, command):
        kind = command.service, command.message_subtype
        if kind not in ((17, 1), (8, 1), (8, 2)):
            yield verification.create_acceptance_failure_tm(APID, command, self._failure(2), STAMP)
            return
        data = command.app_data[: len(command.app_data) - self._serial_bytes]
        flags = command.pus_tc_sec_header.ack_flags
        yield verification.create_acceptance_success_tm(APID, command, STAMP)
        if flags & 0b0010:
            yield verification.create_start_success_tm(APID, command, STAMP)
        if kind == (8, 2) and data != b"\x07antenna":
            yield verification.create_completion_failure_tm(APID, command, self._failure(0x2A), STAMP)
            return
        self.executed.append(kind)
        self.serials.append(int.from_bytes(command.app_data[len(data) :]))
        if flags & 0b1000:
            yield verification.create_completion_success_tm(APID, command, STAMP)
        if kind == (8, 1):
            [self.setpoint] = struct.unpack(">f", data)
            yield self._housekeeping()

    def housekeeping(self):
        return self._framed(self._housekeeping())

    def _housekeeping(self):
        self._sent += 1
        data = struct.pack(">fI", self.setpoint, self._sent)
        return PusTm(service=3, message_subtype=25, timestamp=STAMP, source_data=data, apid=APID)

    def _failure(self, code):
        return verification.FailureNotice(PacketFieldEnum.with_byte_size(1, code), b"")

    def _framed(self, packet):
        control = ax25.Control(ax25.FrameType.UI)
        return bytes(ax25.Frame("CQ", "PU5SAT", control=control, pid=0xF0, data=bytes(packet.pack())).pack())
