"""The history page's queries of the archive. Each returns a value for JSON, and its name is its route."""

import math
from collections.abc import Iterator, Mapping
from itertools import islice

from groundstation.archive.archive import Archive
from groundstation.archive.listing import summaries
from groundstation.base.errors import StationError
from groundstation.base.times import DAY_S, Instant, iso, parse_when
from groundstation.messages.events import SEVERITIES
from groundstation.mission.decode.decoder import Decoder
from groundstation.mission.model import Mission
from groundstation.operations.telemetry.summaries import FrameSummary
from groundstation.reports.pass_report import gather, headline, tables
from groundstation.settings.model import UNKNOWN, Settings

Query = Mapping[str, str]

MOST_ROWS = 100
_BUCKETS = 600
_MOST_PASSES = 5000
_MOST_FRAMES_SEARCHED = 2000
_LIMITS = {"warning_low", "warning_high", "critical_low", "critical_high"}


def missions(archive: Archive, settings: Settings, now: Instant, query: Query) -> object:
    """List each satellite's values, with their units and limits.

    Names that come only from a decoder, or from a part of variable length, are taken from the newest samples.
    """

    def values(mission: Mission) -> Iterator[dict[str, object]]:
        heard = (name for sample in archive.samples.newest(mission.name, 200) for name in sample.values)
        for name in dict.fromkeys([*mission.units, *heard]):
            limits = (
                mission.limits[name].model_dump(include=_LIMITS, exclude_none=True) if name in mission.limits else {}
            )
            yield {
                "name": name,
                "unit": mission.units.get(name, ""),
                "limits": limits,
                "description": mission.descriptions.get(name, ""),
            }

    return [{"name": each.name, "values": list(values(each.mission))} for each in settings.satellites]


def chart(archive: Archive, settings: Settings, now: Instant, query: Query) -> object:
    """Return one value's chart and the passes in the same window. Times are in Unix seconds."""
    satellite = settings.satellite(query.get("satellite")).name
    name = query.get("value", "")
    start, end = _window(now, query)
    if not name or len(name) > 200 or set(name) & set('"\\\0'):
        raise StationError("name one value")
    buckets = archive.hours.chart(satellite, name, start, end, _BUCKETS)
    points = [list(each) for each in buckets if all(map(math.isfinite, each))]
    passes = [[aos, los] for _, aos, los, _ in archive.log.spans(satellite, start, end, _MOST_PASSES)]
    return {"start": start, "end": end, "points": points, "passes": passes}


def frames(archive: Archive, settings: Settings, now: Instant, query: Query) -> object:
    """List frames, newest first. `find` searches callsigns, names of packets and values, texts and hex."""
    name = UNKNOWN if query.get("satellite") == UNKNOWN else settings.satellite(query.get("satellite")).name
    sought = query.get("find", "").lower()
    limit = _MOST_FRAMES_SEARCHED if sought else MOST_ROWS
    stored = list(archive.frames.between(*_window(now, query), name, limit))[::-1]
    found = summaries(archive, [Decoder(each.mission) for each in settings.satellites], stored)
    words = ((f, (f.source, f.destination, f.packet, f.hex.hex(), *f.partners, *_packet_words(f))) for f in found)
    shown = list(islice((f for f, own in words if any(sought in each.lower() for each in own if each)), MOST_ROWS))
    has_more = len(shown) == MOST_ROWS or len(stored) == _MOST_FRAMES_SEARCHED
    oldest = (shown[-1].time if len(shown) == MOST_ROWS else stored[-1].time) if has_more else None
    return {"frames": shown, "older": oldest and iso(oldest)}


def _packet_words(frame: FrameSummary) -> Iterator[str]:
    for each in frame.packets:
        yield from (each.name, *each.values, *each.text.values(), each.event.text if each.event else "")


def events(archive: Archive, settings: Settings, now: Instant, query: Query) -> object:
    """List a satellite's newest events in the window, newest first, with the time to go on from."""
    name = settings.satellite(query.get("satellite")).name
    found = list(archive.samples.events(name, *_window(now, query), SEVERITIES, MOST_ROWS))[::-1]
    return {"events": found, "older": iso(found[-1].time) if len(found) == MOST_ROWS else None}


def passes(archive: Archive, settings: Settings, now: Instant, query: Query) -> object:
    """List a satellite's logged passes in the window."""
    spans = archive.log.spans(settings.satellite(query.get("satellite")).name, *_window(now, query), MOST_ROWS)
    return [
        {"id": n, "aos": iso(aos), "los": iso(los), "max_elevation_deg": peak_deg} for n, aos, los, peak_deg in spans
    ]


def report(archive: Archive, settings: Settings, now: Instant, query: Query) -> object:
    """Return one pass's report, with the data for its plots."""
    number = query.get("id", "")
    if not (number.isdecimal() and len(number) < 13 and (flown := archive.log.passes(None, int(number)))):
        raise StationError("there is no such pass")
    gathered = gather(archive, flown[0], settings, settings.mission_of(flown[0].satellite), now)
    drawn = {"points": gathered.points, "readings": gathered.signal.readings, "horizon_deg": settings.horizon.points}
    return {"headline": headline(gathered.report), "tables": list(tables(gathered.report).items()), **drawn}


def _window(now: Instant, query: Query) -> tuple[Instant, Instant]:
    """Return the start and end of the time that a query asks for, by default the last day."""
    end = parse_when(query.get("until") or "now", now, ago=True)
    start = parse_when(query["since"], end, ago=True) if query.get("since") else end - DAY_S
    if end <= start:
        raise StationError("the end of that time lies before its start")
    return start, end
