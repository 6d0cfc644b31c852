"""Compiles inner loops. The machine code is kept on disk, so only the first run waits for it."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
from numpy.typing import NDArray

Samples: TypeAlias = NDArray[Any]
"""A numpy array. Samples are float32 or complex64, bits are uint8, and times are float64."""

Function = TypeVar("Function", bound=Callable[..., Any])
# Sums may be reordered, which lets them use vector instructions. Infinities keep their meaning.
_FAST_MATH_FLAGS = {"reassoc", "contract", "nsz", "arcp"}


def compiled(function: Function) -> Function:
    """Compile a function with numba, caching the machine code on disk if that is possible."""
    options: Any = {"nogil": True, "fastmath": _FAST_MATH_FLAGS, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # There is nowhere to keep it, so every run compiles it again.
        return cast(Function, numba.njit(**options)(function))
