"""The error that is shown to the operator, and helpers for its messages."""

from collections.abc import Iterable
from difflib import get_close_matches


class StationError(Exception):
    """An error that says what is wrong, where, and what to do. It is shown without a traceback."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of a message that suggests the likely spelling of `word`, or else lists the choices."""
    names = {name.lower(): name for name in known}
    close = get_close_matches(word.lower()[:80], names, n=1)
    close = close or [name for name in names if name.startswith(word.lower())]
    if close:
        return f"did you mean {names[close[0]]!r}?"
    shown = sorted(names.values())
    return "choose from " + (", ".join(shown[:20]) or "nothing") + (", ..." if len(shown) > 20 else "")


def cause(error: BaseException) -> str:
    """Describe an exception in a few words, for a log line or a message."""
    if isinstance(error, TimeoutError):
        return str(error) or "no answer in time"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return str(error) or type(error).__name__
