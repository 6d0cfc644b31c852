"""Keeps Python's collector of reference cycles out of the way of work that makes none."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# More than the batches of a flood hold at once. Past it the collector runs after all, so memory stays bounded.
_MOST_NEW_OBJECTS = 300_000


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """The setting is the whole process's. Where two uses overlap, the one that changed it puts it back."""
    before = gc.get_threshold()
    if before[0] >= _MOST_NEW_OBJECTS:
        yield
        return
    gc.set_threshold(_MOST_NEW_OBJECTS)
    try:
        yield
    finally:
        gc.set_threshold(*before)
