"""Starts our own modules as processes."""

import os
import sys
from pathlib import Path


def own_module(name: str) -> list[str]:
    """The command that runs it. Python would look in the working folder first, where a clone may pass for us."""
    is_beside_us = os.path.isdir(".") and os.path.samefile(".", Path(__file__).parent.parent)
    return [sys.executable, *([] if is_beside_us else ["-P"]), "-m", name]
