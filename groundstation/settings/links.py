"""What a `[tnc]` and the missions on it say together: the link's framing, and how a mission is flown on a wire."""

from collections.abc import Sequence

from groundstation.mission.layers.base import Layer
from groundstation.mission.model import Mission, Mode, UplinkMode
from groundstation.mission.primitives.types import width_of
from groundstation.mission.schema.packets import Packet
from groundstation.protocol.link_framings.base import LinkFormat
from groundstation.protocol.link_framings.table import LINK_FRAMINGS
from groundstation.settings.air_devices import air_device_for
from groundstation.settings.sections import TncSection

_WIRE_BPS = 1e6


def link_format(tnc: TncSection, missions: Sequence[Mission]) -> LinkFormat:
    """Return a link's framing: the one that it names, or KISS for a TNC, or else that of its first mission."""
    kind, first = air_device_for(tnc.url), next(iter(missions), None)
    if tnc.framing:
        name = tnc.framing
    elif kind.has_datagrams:
        name = "kiss" if first and first.link_framing == "kiss" else "datagram"
    elif first is None or (kind.is_usually_a_tnc and not tnc.wired):
        name = "kiss"
    else:
        name = own_framing(first)
    if not LINK_FRAMINGS[name].is_bare:
        return LinkFormat(name)  # So a TNC is not reconnected for a change in a mission.
    tests = (packet.match.values.get(_apid_name(mission, packet)) for mission in missions for packet in mission.packets)
    apids = frozenset(each for test in tests if test for each in test.equals if isinstance(each, int))
    outermost = _outermost_layer(first) if first else None
    frames = {key: getattr(outermost, key, None) for key in ("frame_bytes", "spacecraft_id")}
    return LinkFormat(name, apids, has_fecf=getattr(outermost, "fecf", True), **frames)


def own_framing(mission: Mission) -> str:
    """Return the framing that a mission's flight software has on a stream of bytes."""
    if mission.link_framing and mission.link_framing != "datagram":
        return mission.link_framing
    layer = _outermost_layer(mission)
    is_sized = getattr(layer, "frame_bytes", True) is not None
    return (layer.link_framing if layer and is_sized and not _is_addressed(mission) else None) or "kiss"


def on_a_wire(mission: Mission, tnc: TncSection) -> Mission:
    """Return a mission as it is flown on a cable: with a data mode, and without AX.25 where the link has none."""
    name = link_format(tnc, [mission]).name
    if LINK_FRAMINGS[own_framing(mission) if name == "datagram" else name].is_bare:
        bare = {"framing": "raw", "uplink": None}
        modes = tuple(each.model_copy(update=bare) for each in mission.modes or [Mode(name="wire", rate_bps=_WIRE_BPS)])
    else:
        # With no framing of its own, such a mode leaves open whether what comes has addresses.
        uplink = None if mission.callsign else UplinkMode(framing="raw")
        modes = tuple(each.model_copy(update={"uplink": each.uplink or uplink}) for each in mission.modes)
        modes = modes or (Mode(name="wire", rate_bps=_WIRE_BPS, uplink=uplink),)
    return mission.with_overrides({"modes": modes})


def _apid_name(mission: Mission, packet: Packet) -> str:
    """Return the name of a packet's APID: the layer's, or where its fields begin with the header, that field's."""
    bit = 0
    for field in () if mission.layers_of(packet) else mission.definitions.walk(packet.fields):
        if (bit, width_of(field.type)) == (5, 11):
            return field.name or ""
        if (bit := bit + width_of(field.type)) > 5:
            break
    return "apid"


def _is_addressed(mission: Mission) -> bool:
    names_ax25 = any("framing" in each.model_fields_set for each in mission.modes) and mission.framings[0].has_addresses
    return names_ax25 or bool(mission.callsign and mission.framings[0].has_addresses)


def _outermost_layer(mission: Mission) -> Layer | None:
    stacks = [*map(mission.layers_of, mission.packets), mission.commanding.layers]
    return next((layers[0] for layers in stacks if layers), None)
