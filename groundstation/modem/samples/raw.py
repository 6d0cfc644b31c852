"""Converts bytes to samples and back. Samples run from -1 to 1."""

import numpy as np

from groundstation.modem.compiled import Samples
from groundstation.protocol.sample_format import SampleFormat


def _scale(kind: np.dtype[np.generic]) -> tuple[float, float]:
    """Return a number type's zero level, and the distance from there to full scale."""
    half = 2.0 ** (8 * kind.itemsize - 1)
    return {"f": (0.0, 1.0), "i": (0.0, half), "u": (half - 0.5, half - 0.5)}[kind.kind]


class Unpacker:
    """Turns a stream of bytes into samples, wherever it is cut."""

    def __init__(self, layout: SampleFormat) -> None:
        self._layout, self._kind = layout, np.dtype(layout.number_type)
        self.left_over = b""

    def feed(self, data: bytes) -> Samples:
        data, layout = self.left_over + data, self._layout
        whole = len(data) - len(data) % layout.size_bytes
        self.left_over = data[whole:]
        middle, half = map(np.float32, _scale(self._kind))
        with np.errstate(all="ignore"):  # The wrong format makes floats of any size.
            numbers = (np.frombuffer(data[:whole], self._kind).astype(np.float32) - middle) / half
        if layout.is_iq:
            return numbers.view(np.complex64)
        return numbers.reshape(-1, layout.channels).mean(axis=1) if layout.channels > 1 else numbers


def packed(samples: Samples, layout: SampleFormat) -> bytes:
    """Return the samples as bytes in this format. Integers are clipped at full scale."""
    kind = np.dtype(layout.number_type)
    numbers = samples.view(np.float32) if layout.is_iq else np.repeat(samples, layout.channels)
    if kind.kind == "f":
        return numbers.astype(kind).tobytes()
    (middle, half), limits = _scale(kind), np.iinfo(kind)
    return bytes(np.clip(np.rint(numbers.astype(float) * half + middle), limits.min, limits.max).astype(kind).tobytes())
