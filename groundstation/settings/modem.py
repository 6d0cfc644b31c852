"""`[modem]`: where our own modem gets its samples, and where it sends them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from groundstation.base.tables import NotNegative, Table
from groundstation.protocol.sample_format import MAX_SAMPLE_RATE, SampleFormat, sample_format
from groundstation.settings.addresses import TcpUrl, checked_by, host_and_port
from groundstation.settings.sample_sources import SAMPLE_SOURCES, SOUND_CARD, SampleSource, source_for


def sound_card_in(place: str) -> str | None:
    """Return the device that `soundcard:NAME` names: "" for the default one, or None if this is no sound card."""
    kind, _, device = place.partition(":")
    return device if kind.lower() == SOUND_CARD.name else None


SampleRate = Annotated[int, Field(ge=4000, le=MAX_SAMPLE_RATE)]
FormatName = Annotated[str, checked_by(sample_format)]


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
    ptt_kind: Literal["on", "mic", "data"] = "on"
    tx_delay_ms: Annotated[int, Field(ge=0, le=2550)] = 300
    reply_allowance_s: Annotated[float, Field(ge=0.1, le=60)] = 2.5

    @property
    def source(self) -> SampleSource:
        """The kind of source that `input` names."""
        return source_for(self.input)

    @property
    def input_address(self) -> tuple[str, int]:
        return host_and_port(self.input.partition(":")[2], self.source.default_port)

    @property
    def input_rate(self) -> int:
        return self.sample_rate or self.source.default_rate

    @property
    def input_format(self) -> SampleFormat:
        return sample_format(self.source.fixed_format or self.format)

    def paths(self) -> dict[str, str]:
        """Return the keys that name files, each with its path."""
        found = {"input": self.input} if self.source.is_path else {}
        return found | ({"output": self.output} if self.output and sound_card_in(self.output) is None else {})

    @model_validator(mode="after")
    def _check(self) -> Self:
        source = self.source
        if source.default_port:
            self.input_address  # noqa: B018  It raises if the address is invalid.
        elif "://" in self.input:
            schemes = ", ".join(each.syntax for each in SAMPLE_SOURCES if not each.is_path)
            raise ValueError(f"input is {schemes}, or a pipe's path")
        if source.rate_ranges and not any(low <= self.input_rate <= high for low, high in source.rate_ranges):
            ranges = ", or ".join(f"{low:,} to {high:,}" for low, high in source.rate_ranges)
            raise ValueError(f"{source.hardware} takes a sample_rate of {ranges}")
        if self.ptt_url and not self.output:
            raise ValueError("ptt_url needs an output")
        if self.ptt_kind != "on" and not self.ptt_url:
            raise ValueError("ptt_kind needs a ptt_url")
        if self.output and sound_card_in(self.output) is not None and sample_format(self.output_format).is_iq:
            raise ValueError("IQ goes to a file or a pipe, not to a sound card")
        return self
