"""`[modem]`: where our own modem gets its samples, and where it sends them."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from groundstation.errors import StationError
from groundstation.protocol.sample_format import MAX_SAMPLE_RATE, SampleFormat, sample_format
from groundstation.settings.addresses import TcpUrl, host_and_port
from groundstation.tables import NotNegative, Table

SOUND_CARD = "soundcard"
_DEFAULT_PORTS = {"rtl_tcp": 1234, "udp": 7355}
_DONGLE_RATES = ((225_001, 300_000), (900_001, 3_200_000))


def _format(name: str) -> str:
    try:
        sample_format(name)
    except StationError as error:
        raise ValueError(str(error)) from None
    return name


def sound_card_in(place: str) -> str | None:
    """The device that `soundcard:NAME` names, which is empty for the default. None if it is no sound card."""
    kind, _, device = place.partition(":")
    return device if kind.lower() == SOUND_CARD else None


SampleRate = Annotated[int, Field(ge=4000, le=MAX_SAMPLE_RATE)]
FormatName = Annotated[str, AfterValidator(_format)]


class ModemSection(Table):
    """`[modem]`: our own modem, in place of a TNC."""

    input: str
    sample_rate: SampleRate | None = None
    format: FormatName = "s16"
    gain_db: Annotated[float, Field(ge=0, le=60)] | None = None
    ppm: Annotated[int, Field(ge=-1000, le=1000)] = 0
    bias_tee: bool = False
    repair: bool = False
    keep_samples_mb: NotNegative = 0.0
    output: str | None = None
    output_rate: SampleRate = 48_000
    output_format: FormatName = "s16"
    ptt_url: TcpUrl | None = None
    tx_delay_ms: Annotated[int, Field(ge=0, le=2550)] = 300
    reply_allowance_s: Annotated[float, Field(ge=0.1, le=60)] = 2.5

    @property
    def input_kind(self) -> str:
        """One of rtl_tcp, udp, soundcard and pipe."""
        scheme = self.input.partition(":")[0].lower().replace("-", "_")
        return scheme if scheme in (*_DEFAULT_PORTS, SOUND_CARD) else "pipe"

    @property
    def input_address(self) -> tuple[str, int]:
        return host_and_port(self.input.partition(":")[2], _DEFAULT_PORTS[self.input_kind])

    @property
    def input_rate(self) -> int:
        return self.sample_rate or (240_000 if self.input_kind == "rtl_tcp" else 48_000)

    @property
    def input_format(self) -> SampleFormat:
        return sample_format("cu8" if self.input_kind == "rtl_tcp" else self.format)

    def paths(self) -> dict[str, str]:
        """The keys that name files, and those names."""
        found = {"input": self.input} if self.input_kind == "pipe" else {}
        return found | ({"output": self.output} if self.output and sound_card_in(self.output) is None else {})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.input_kind in _DEFAULT_PORTS:
            self.input_address  # noqa: B018
        elif "://" in self.input:
            raise ValueError(
                "input is rtl_tcp://HOST:PORT, udp://HOST:PORT, soundcard, soundcard:NAME, or a pipe's path"
            )
        if self.input_kind == "rtl_tcp" and not any(low <= self.input_rate <= high for low, high in _DONGLE_RATES):
            raise ValueError("an RTL-SDR takes a sample_rate of 225,001 to 300,000, or 900,001 to 3,200,000")
        if self.ptt_url and not self.output:
            raise ValueError("ptt_url needs an output")
        if self.output and sound_card_in(self.output) is not None and sample_format(self.output_format).is_iq:
            raise ValueError("IQ goes to a file or a pipe, not to a sound card")
        return self
