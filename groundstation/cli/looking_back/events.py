"""`events`."""

import signal
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import TYPE_CHECKING, Annotated

import typer

from groundstation.base.errors import StationError
from groundstation.base.serialise import to_json
from groundstation.base.text import printable
from groundstation.cli import context
from groundstation.cli.context import Json, Last, Sat, Since, Until
from groundstation.cli.output import print_json_list, say, table
from groundstation.messages.events import SEVERITIES, FlightEvent, at_least, severity_named

if TYPE_CHECKING:
    from groundstation.archive.archive import Archive

_POLL_S = 0.25
_SHOWN_BEFORE_FOLLOWING = 10


def events(
    satellite: Sat = None,
    since: Since = None,
    until: Until = None,
    severity: Annotated[
        str, typer.Option(metavar="LEVEL", help=f"This one and worse: {', '.join(SEVERITIES)}.")
    ] = "debug",
    last: Last = None,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on to print new ones, until Ctrl-C.")] = False,
    as_json: Json = False,
) -> None:
    """List the events that flight software has told of, in order of their own times."""
    if (least := severity_named(severity)) is None:
        raise StationError(f"no severity {severity[:30]!r}; give one of {', '.join(SEVERITIES)}")
    if follow and until:
        raise StationError("--follow has no end; leave out --until")
    name, (start, end) = satellite and context.settings().satellite(satellite).name, context.time_range(since, until)
    last = last or (_SHOWN_BEFORE_FOLLOWING if follow and not since else None)
    with context.archive() as archive:
        through_id = archive.samples.next_id() - 1
        found = (
            each for each in archive.samples.events(name, start, end, at_least(least), last) if each.id <= through_id
        )
        if follow:
            new = (
                e
                for e in _added_after(archive, through_id)
                if name in (None, e.satellite) and e.severity in at_least(least)
            )
            _follow(chain(found, new), as_json)
        elif as_json:
            print_json_list(found)
        else:
            rows = ((each.when, each.satellite, each.severity, each.name, each.text) for each in found)
            say(*table(("Time", "Satellite", "Severity", "Event", "Text"), rows, empty="No events."))


def _added_after(archive: "Archive", after_id: int) -> Iterator[FlightEvent]:
    """Yield each event that reaches the archive from now on, whenever it happened, and never end."""
    while True:
        through_id = archive.samples.next_id() - 1
        yield from archive.samples.events_added(after_id, through_id)
        after_id = through_id
        time.sleep(_POLL_S)


def _follow(found: Iterable[FlightEvent], as_json: bool) -> None:
    """Print each event as it comes. In JSON they are one list, with an item on each line, that ends when this does."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    opening = "["
    with suppress(KeyboardInterrupt):
        for each in found:
            line = f"{each.when}  {each.satellite}  {each.severity:<8}  {each.name}  {each.text}"
            print(opening + to_json(each) if as_json else printable(line), flush=True)
            opening = ","
    if as_json:
        print("[]" if opening == "[" else "]")
