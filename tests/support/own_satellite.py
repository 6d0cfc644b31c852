"""Satellites with commands of their team's own, and a daemon that flies one on the simulated clock."""

import asyncio
import struct
from contextlib import asynccontextmanager

from groundstation.base.clock import SimulatedClock
from groundstation.orbit.passes import first_high_pass
from groundstation.protocol import ax25, kiss
from groundstation.settings.load import load_settings
from tests.support.programs import free_port
from tests.support.pus_satellite import KEY
from tests.support.scene import START, Scene
from tests.support.station_file import write_station

OWN = """
format = 2
name = "own"
callsign = "OW1N"
downlink_hz = 437e6
modes = [{ name = "fsk", rate_bps = 9600 }]
design_orbit = { altitude_km = 408, inclination_deg = 51.6 }
freshness = { count = "beacons" }

[[packets]]
name = "beacon"
match = { hex = "01" }
start = 1
fields = [{ name = "beacons", type = "u32" }, { name = "level", type = "u16" }]

[[packets]]
name = "ack"
match = { hex = "05" }
start = 1
fields = [{ name = "echo", type = "u16" }, { name = "result", type = "u8" }]

[commanding]
header = [{ name = "number", type = "u16", fill = "command_count" }]
replies = [{ packet = "ack", when = "echo == sent(number)", accepted = "result == 0" }]

[commands.ping]
opcode = "01"
arguments = [{ name = "serial", type = "u16", default = 0 }]
repeatable = true

[commands.deploy]
opcode = "02"
arguments = [{ name = "serial", type = "u16", default = 0 }]

[commands.heat]
opcode = "03"
arguments = [{ name = "level", type = "u16" }, { name = "serial", type = "u16", default = 0 }]
confirm = { level = "level" }

[commands.heat_quietly]
opcode = "04"
arguments = [{ name = "level", type = "u16" }, { name = "serial", type = "u16", default = 0 }]
confirm = { level = "level" }
replies = []
"""
CSP = """
format = 2
name = "csp"
downlink_hz = 437e6
modes = [{ name = "fsk", rate_bps = 9600, framing = "ax100-golay" }]
design_orbit = { altitude_km = 408, inclination_deg = 51.6 }
layers = ["csp1"]
[[packets]]
name = "answer"
match.values = { csp_source = 1, csp_source_port = 10 }
fields = [{ name = "code", type = "u8", labels = ["ok", "busy"] }]
[commanding]
layers = ["csp1"]
set = { csp_source = 9, csp_destination = 1, csp_destination_port = 10 }
replies = [{ packet = "answer", when = "csp_destination_port == sent(csp_source_port)", accepted = "code == 0" }]
[commands.do]
arguments = [{ name = "code", type = "u8" }]
"""


def csp_answer(frame, port_shift=0):
    port = (frame[2] & 0x3F) + port_shift
    return (2 << 30 | 1 << 25 | 9 << 20 | port << 14 | 10 << 8).to_bytes(4) + frame[4:]


def acknowledgement(number, result=0, to="CQ"):
    return ax25.encode(to, "OW1N", struct.pack(">BHB", 5, number, result))


class OwnSatellite:
    """It sends everything to CQ, and has no key. It takes no notice of a number that it has had before."""

    def __init__(self):
        self.level, self.executed, self._numbers, self._beacons = 20, [], set(), 0

    def beacon(self, to="CQ"):
        self._beacons += 1
        return ax25.encode(to, "OW1N", struct.pack(">BIH", 1, self._beacons, self.level))

    def hear(self, frame):
        """The frames that it sends back."""
        info = ax25.decode(frame).info
        number, opcode = struct.unpack_from(">HB", info)
        if number in self._numbers:
            return []
        self._numbers.add(number)
        self.executed.append(int.from_bytes(info[-2:]))
        if opcode in (3, 4):
            self.level = int.from_bytes(info[3:5])
        return [acknowledgement(number)] * (opcode != 4) + [self.beacon()] * (opcode > 2)


def shared_with(*stations):
    """The arguments of `flying` for a satellite that partners command too. No broker is there."""
    sections = {"mqtt": {"url": f"mqtt://127.0.0.1:{free_port()}"}, "partners": {"stations": list(stations)}}
    return {"sections": sections, "shared_with": list(stations)}


@asynccontextmanager
async def flying(folder, mission, answer, sections=(), **entry):
    """`answer` is given each frame that goes up, and returns those that come down."""
    (folder / "m.toml").write_text(mission)
    (folder / "m.key").write_text(KEY.hex())
    (folder / "m.key").chmod(0o600)
    port, writers = free_port(), []
    path = write_station(
        folder,
        tnc={"url": f"tcp://127.0.0.1:{port}"},
        satellites=[{"mission": "m.toml", "key_file": "m.key"} | entry],
        **dict(sections),
    )
    settings = load_settings(path)
    aos = first_high_pass(settings.satellites[0].local_sets()[0], settings.site, settings.horizon, START).aos
    s = Scene(path, SimulatedClock(aos - 5), settings.satellites[0].name)
    s.inject, s.sent = lambda *frames: writers[-1].write(b"".join(map(kiss.encode, frames))), []

    async def serve(reader, writer):
        writers.append(writer)
        splitter = kiss.Splitter()
        while data := await reader.read(4096):
            for frame in splitter.feed(data):
                s.sent.append(frame.data)
                s.inject(*answer(frame.data))

    async with await asyncio.start_server(serve, "127.0.0.1", port):
        await s.start()
        ticking = asyncio.create_task(s.clock.run())
        try:
            await s.into_pass(settle_s=1)
            yield s
            assert not +s.parts.supervisor.restarts, "a service failed"
        finally:
            await s.stop()
            ticking.cancel()
