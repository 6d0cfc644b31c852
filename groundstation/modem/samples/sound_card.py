"""Sound cards, through PortAudio."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from groundstation.base.errors import StationError


@contextmanager
def sound_stream(device: str, sample_rate: int, channels: int, *, is_input: bool) -> Iterator[Any]:
    """Open and start a stream of float samples. Leaving it waits until what was written has been played."""
    try:
        import sounddevice
    except OSError:
        raise StationError("a sound card needs PortAudio; on Debian, `apt install libportaudio2`") from None
    kind = sounddevice.InputStream if is_input else sounddevice.OutputStream
    try:
        chosen = int(device) if device.isdecimal() else device or None
        with kind(device=chosen, samplerate=sample_rate, channels=channels, dtype="float32", latency="high") as stream:
            yield stream
    except (sounddevice.PortAudioError, ValueError) as error:
        side = "max_input_channels" if is_input else "max_output_channels"
        names = ", ".join(each["name"] for each in sounddevice.query_devices() if each[side]) or "none"
        raise StationError(f"sound card {device or 'default'}: {error}; those found are: {names}") from None
