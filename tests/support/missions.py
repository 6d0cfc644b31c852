"""Mission files written on the spot."""

from groundstation.api import Decoder, load_mission
from groundstation.operations.telemetry.identify import identify, summary
from groundstation.protocol import ax25
from groundstation.protocol.framing import Frame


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
    return summary(identify([Decoder(each) for each in missions], Frame(frame)))
