"""Starts our own modules as processes."""

import os
import sys
from pathlib import Path


def module_command(name: str) -> list[str]:
    """Return the command that runs one of our modules.

    It keeps the working folder off Python's path unless we were loaded from there, since a clone in that folder would
    be imported instead of us.
    """
    is_beside_us = os.path.isdir(".") and os.path.samefile(".", Path(__file__).parents[2])
    return [sys.executable, *([] if is_beside_us else ["-P"]), "-m", name]
