"""What a simulation gives a mission that cannot be flown yet, as after an import."""

from groundstation.mission.model import Mission

_ORBIT = {"altitude_km": 500, "inclination_deg": 97.4}


def stand_ins(mission: Mission, *, has_elements: bool = False) -> dict[str, object]:
    """Return the keys of `[[satellites]]` that make up for a missing orbit, data mode or callsign."""
    keys: dict[str, object] = {} if has_elements or mission.design_orbit else {"design_orbit": _ORBIT}
    is_addressed = mission.is_acknowledged or not mission.is_framing_open
    if not mission.modes:
        keys["modes"] = [{"name": "simulated", "rate_bps": 9600, "framing": "ax25" if is_addressed else "raw"}]
    needs_callsign = is_addressed or any(each.upward.framing.startswith("ax25") for each in mission.modes)
    if mission.commands and needs_callsign and not mission.callsign:
        sources = (source for packet in mission.packets for source in packet.match.source)
        keys["callsign"] = next(sources, "SIM1")
    return keys
