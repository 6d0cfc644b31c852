"""The live view of `watch` and `demo`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from groundstation.base.text import printable
from groundstation.cli.output import say
from groundstation.cli.views import status_lines
from groundstation.messages.status import Status

_HIGHLIGHTS = {
    r"\bARMED\b|\bSIMULATION\b|\bWIRED\b|\bPROVISIONAL\b|\bWARNING\b|\bGAP\b|MADE-UP|PASSED OVER": "bold yellow",
    r"\bDOWN\b|\bCRITICAL\b|\bNO ANSWER\b|TRANSMITTER OFF|\b(rejected|expired|unknown)\b": "bold red",
    r"IN PASS|\bconfirmed\b|(?<=Gate      )open|█+": "green",
}


@contextmanager
def live_view() -> Iterator[Callable[[Status, str], None]]:
    """Yield a function that shows a status, with a line about any problem above it."""
    if not sys.stdout.isatty():

        def append(status: Status, problem: str) -> None:
            say(*([problem] if problem else status_lines(status)), "-" * 78)
            sys.stdout.flush()

        yield append
        return
    from rich.live import Live
    from rich.text import Text

    with Live(auto_refresh=False) as live:

        def redraw(status: Status, problem: str) -> None:
            lines = list(status_lines(status, commands_shown=3))
            text = Text("\n".join(map(printable, [problem, *lines] if problem else lines)))
            for pattern, style in _HIGHLIGHTS.items():
                text.highlight_regex(pattern, style)
            live.update(text, refresh=True)

        yield redraw
