"""The table of sample sources, and the settings that follow from it."""

import pytest

from groundstation.modem.sources.reader import reader_for
from groundstation.settings.modem import ModemSection
from groundstation.settings.sample_sources import SAMPLE_SOURCES


@pytest.mark.parametrize("source", SAMPLE_SOURCES, ids=lambda source: source.name)
def test_every_source_names_a_reader(source):
    assert callable(reader_for(source))


@pytest.mark.parametrize(
    ("location", "name", "rate", "is_iq"),
    [
        ("RTL-TCP://127.0.0.1", "rtl_tcp", 240_000, True),
        ("udp://127.0.0.1", "udp", 48_000, False),
        ("soundcard:USB", "soundcard", 48_000, False),
        ("samples.fifo", "pipe", 48_000, False),
    ],
)
def test_the_input_chooses_the_source_and_its_defaults(location, name, rate, is_iq):
    modem = ModemSection(input=location)
    assert (modem.source.name, modem.input_rate, modem.input_format.is_iq) == (name, rate, is_iq)


def test_an_unknown_scheme_and_an_impossible_rate_are_refused_with_the_choices():
    with pytest.raises(ValueError, match="input is rtl_tcp://HOST:PORT, udp://HOST:PORT, soundcard"):
        ModemSection(input="tcp://127.0.0.1:1234")
    with pytest.raises(ValueError, match="an RTL-SDR takes a sample_rate of 225,001 to 300,000, or 900,001 to"):
        ModemSection(input="rtl_tcp://127.0.0.1", sample_rate=500_000)
