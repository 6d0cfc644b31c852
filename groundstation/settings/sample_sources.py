"""The kinds of live source from which the modem reads samples.

To add one, add a reader in `modem/sources/` and a row to `SAMPLE_SOURCES`.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class SampleSource:
    """What the settings, the modem and `doctor` need to know about one kind of source."""

    name: str
    """The scheme with which `input` begins."""
    syntax: str
    """How to write it, for help and error messages."""
    reader: str
    """Its `Reader`, as `module:function`. Only the modem's process imports it."""
    default_port: int | None = None
    """The usual port, or None if the source has no network address."""
    default_rate: int = 48_000
    rate_ranges: tuple[tuple[int, int], ...] = ()
    """The lowest and highest sample rate of each range that it allows. With no ranges, any rate is allowed."""
    hardware: str = "this input"
    """What the error for a rate outside those ranges calls it."""
    fixed_format: str | None = None
    """The only sample format that it sends, or None if the `format` setting chooses."""
    is_tuned: bool = False
    """Whether the modem tunes it, and so also corrects for Doppler."""
    is_real_time: bool = True
    """Whether samples come at their own pace. If not, the source can wait for the modem, and loses none."""
    is_continuous: bool = True
    """Whether samples come without pause. If not, the sender may skip time unannounced, as when a squelch closes."""
    is_path: bool = False
    """Whether `input` is a path in the file system. Such a source can come to an end."""
    flush_after_s: float = 0.2
    """How long to wait for more samples before flushing the last frame out of the receivers."""
    greeting: bytes | None = None
    """What its TCP server sends first. `doctor` probes only a source that has a greeting."""
    advice: str = "see to its input"
    """What `doctor` advises when the source fails."""


SOUND_CARD = SampleSource(
    name="soundcard", syntax="soundcard[:NAME]", reader="groundstation.modem.sources.sound_card:read"
)
PIPE = SampleSource(
    name="pipe",
    syntax="a pipe",
    reader="groundstation.modem.sources.pipe:read",
    is_real_time=False,
    is_continuous=False,
    is_path=True,
)
SAMPLE_SOURCES = (
    SampleSource(
        name="rtl_tcp",
        syntax="rtl_tcp://HOST:PORT",
        reader="groundstation.modem.sources.rtl_tcp:read",
        default_port=1234,
        default_rate=240_000,
        rate_ranges=((225_001, 300_000), (900_001, 3_200_000)),
        hardware="an RTL-SDR",
        fixed_format="cu8",
        is_tuned=True,
        flush_after_s=0.7,  # It sends over half a second of samples at a time.
        greeting=b"RTL0",
        advice="plug in the dongle, and start `rtl_tcp -a 127.0.0.1`",
    ),
    SampleSource(
        name="udp",
        syntax="udp://HOST:PORT",
        reader="groundstation.modem.sources.udp:read",
        default_port=7355,
        is_continuous=False,
    ),
    SOUND_CARD,
    PIPE,
)


def source_for(location: str) -> SampleSource:
    """Return the kind of source that an `input` names. Anything without a known scheme is the path of a pipe."""
    scheme = location.partition(":")[0].lower().replace("-", "_")
    return next((each for each in SAMPLE_SOURCES if each.name == scheme), PIPE)
