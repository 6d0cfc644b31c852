"""The live view of `watch` and `demo`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from groundstation.cli.output import say
from groundstation.cli.views import status_lines
from groundstation.messages.status import Status
from groundstation.text import printable

_HIGHLIGHTS = {
    r"\bARMED\b|\bSIMULATION\b|\bPROVISIONAL\b|\bWARNING\b|\bGAP\b|MADE-UP|PASSED OVER": "bold yellow",
    r"\bDOWN\b|\bCRITICAL\b|\bNO ANSWER\b|TRANSMITTER OFF|\b(rejected|expired|unknown)\b": "bold red",
    r"IN PASS|\bconfirmed\b|(?<=Gate      )open|█+": "green",
}


@contextmanager
def live_view() -> Iterator[Callable[[Status, str], None]]:
    """Gives a function that shows a status, with a line of trouble above it if there is any."""
    if not sys.stdout.isatty():

        def append(status: Status, trouble: str) -> None:
            say(*([trouble] if trouble else status_lines(status)), "-" * 78)
            sys.stdout.flush()

        yield append
        return
    from rich.live import Live
    from rich.text import Text

    with Live(auto_refresh=False) as live:

        def redraw(status: Status, trouble: str) -> None:
            text = Text(
                "\n".join(map(printable, [*([trouble] if trouble else []), *status_lines(status, commands_shown=3)]))
            )
            for pattern, style in _HIGHLIGHTS.items():
                text.highlight_regex(pattern, style)
            live.update(text, refresh=True)

        yield redraw
