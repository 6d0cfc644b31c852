"""Frames as a table, for `frames list` and `frames decode`."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from groundstation.base.times import in_zone
from groundstation.cli.output import as_text, pairs, print_json_list, say, table

if TYPE_CHECKING:
    from groundstation.operations.telemetry.summaries import FrameSummary, PacketSummary

_HEX_SHOWN = 24
_HEADINGS = ("Time", "Satellite", "From", "To", "Bytes", "Packet", "Content")


def show_frames(frames: "Iterable[FrameSummary]", as_json: bool, *, in_full: bool) -> None:
    """Print frames. `in_full` gives each packet and record a line, with its values."""
    if as_json:
        return print_json_list(frames)
    say(*table(_HEADINGS, (row for frame in frames for row in _rows(frame, in_full)), empty="No frames."))


def _rows(frame: "FrameSummary", in_full: bool) -> Iterator[tuple[object, ...]]:
    packets = [each for each in frame.packets if each.values or each.text or each.event]
    lines: list[tuple[str | None, str]]
    if not packets:
        lines = [(frame.packet, _without_values(frame))]
    elif in_full or len(packets) == 1:
        lines = [(each.name, _content(each, frame, in_full)) for each in packets]
    else:
        counts = {"packets": len(packets) - len(frame.records), "records": len(frame.records)}
        lines = [(frame.packet, ", ".join(f"{count} {what}" for what, count in counts.items() if count))]
        lines += [(each.name, _content(each, frame, in_full)) for each in packets if each.event]
    (name, content), *further = lines
    when = frame.time and in_zone(frame.time)
    yield when, frame.satellite, frame.source, frame.destination, len(frame.hex), name, _heard_how(frame) + content
    yield from (("", "", "", "", "", *each) for each in further)
    yield from (("", "", "", "", "", "", f"WARNING: {each}") for each in frame.warnings)


def _content(packet: "PacketSummary", frame: "FrameSummary", in_full: bool) -> str:
    words = ["stored"] if packet.stored else []
    if packet.time is not None and (frame.time is None or abs(packet.time - frame.time) >= 1):
        words.append(f"at {in_zone(packet.time)}")
    if packet.event:
        told = f"{packet.event.severity}: {packet.event.text}"
    else:
        told = pairs(packet.values | packet.text) if in_full else f"{len(packet.values)} values"
    return f"{' '.join(words)}: {told}" if words else told


def _without_values(frame: "FrameSummary") -> str:
    if frame.stale:
        return f"stale: {frame.stale}"
    if len(frame.packets) > 1:
        return f"{len(frame.packets)} packets"
    shown = as_text(frame.hex) or frame.hex[:_HEX_SHOWN].hex() + ("..." if len(frame.hex) > _HEX_SHOWN else "")
    reason = frame.reason or (None if frame.packet else "no packet ends in it")
    return f"{shown} ({reason})" if reason else shown


def _heard_how(frame: "FrameSummary") -> str:
    text = "WIRED, " if frame.wired else ""
    if frame.partners:
        text += f"{'also' if frame.channel else 'only'} by {' and '.join(frame.partners)}, "
    if frame.ebn0_db is not None:
        text += f"{frame.ebn0_db:.1f} dB, " + ("REPAIRED, " if frame.repaired else "")
    return text
