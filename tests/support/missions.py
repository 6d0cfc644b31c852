"""Mission files written on the spot."""

from groundstation.api import Decoder, load_mission, parse_time
from groundstation.operations.telemetry.identify import PacketReader
from groundstation.operations.telemetry.preview import Preview
from groundstation.protocol import ax25
from groundstation.protocol.framing import Frame

NOW = parse_time("2026-06-01T12:00:00Z")


def written(folder, text, name="m.toml"):
    (folder / name).write_text(text)
    return load_mission(folder / name)


def one_packet(folder, fields, packet="", top=""):
    head = f'format = 2\nname = "m"\ncallsign = "DE1MO"\n{top}\n[[packets]]\nname = "p"\n{packet}\n'
    return written(folder, f"{head}fields = [\n{fields}\n]\n")


def heard(mission, info):
    """What an operator is shown of this information field from the mission's callsign."""
    return shown([mission], ax25.encode("CQ", mission.callsign, info))


def shown(missions, frame):
    return all_shown(missions, [frame])[0]


def all_shown(missions, frames, time=None):
    """What `frames decode` makes of a run of frames. Each is its bytes, or its time and its bytes."""
    reader, preview = PacketReader([Decoder(each) for each in missions]), Preview(NOW)
    timed = (each if isinstance(each, tuple) else (time, each) for each in frames)
    return [preview.summary(reader.read(Frame(data), heard), heard) for heard, data in timed]
