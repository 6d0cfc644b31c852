import numpy as np
import pytest
import reedsolo
from hypothesis import given, settings
from hypothesis import strategies as st

from groundstation.modem.framers import reed_solomon
from groundstation.modem.framers.table import FRAMERS
from groundstation.protocol.framing import MODEM_FRAMINGS

# Its generator is the 11th power of 2 in that field.
LIBRARY = reedsolo.RSCodec(32, fcr=112, prim=0x187, generator=0xAD)
FRAMES = st.binary(min_size=15, max_size=222).filter(lambda data: len(set(data)) > 1)


def levels(bits):
    return 2.0 * bits - 1


def test_the_names_that_missions_may_give_are_the_framers():
    assert set(FRAMERS) == set(MODEM_FRAMINGS)


@settings(max_examples=40)
@given(st.binary(min_size=1, max_size=223), st.integers(0, 24), st.integers(0, 2**32))
def test_reed_solomon_agrees_with_a_library(data, errors, seed):
    block, random = reed_solomon.encode(data), np.random.default_rng(seed)
    assert block == LIBRARY.encode(data)
    damaged = np.frombuffer(block, np.uint8).copy()
    damaged[random.choice(len(block), errors, replace=False)] ^= random.integers(1, 256, errors, np.uint8)
    assert reed_solomon.decode(damaged.tobytes()) == (data if errors <= 16 else None)


@pytest.mark.parametrize("name", FRAMERS)
@settings(max_examples=40)
@given(st.lists(FRAMES, min_size=1, max_size=3), st.sampled_from([1, -1]), st.integers(1, 3000), st.integers(0, 99))
def test_frames_come_back_either_way_up_among_noise_and_in_pieces(name, frames, sign, step, seed):
    framer, random = FRAMERS[name], np.random.default_rng(seed)
    parts = [part for frame in frames for part in (random.integers(2, size=99), framer.bits(frame, 64))]
    stream, held, found = sign * levels(np.concatenate(parts)), np.zeros(0), []
    for start in range(0, len(stream), step + 40):
        first = start - len(held)
        held = np.concatenate([held, stream[start : start + step + 40]])
        new, needed_from = framer.find(held, repairs=False)
        found += [(first + each.end, each.data) for each in new]
        held = held[needed_from:]
    assert [data for _, data in sorted(set(found))] == frames


@pytest.mark.parametrize("name", FRAMERS)
@settings(max_examples=60)
@given(FRAMES, st.lists(st.integers(0, 10**6), min_size=1, max_size=4))
def test_a_few_wrong_bits_never_give_a_wrong_frame(name, frame, places):
    stream = levels(FRAMERS[name].bits(frame, 64))
    stream[np.array(places) % len(stream)] *= -1
    assert {each.data for each in FRAMERS[name].find(stream, repairs=False)[0]} <= {frame}


def test_the_golay_framing_mends_its_sync_word_its_length_and_sixteen_bytes():
    framer, frame = FRAMERS["ax100-golay"], bytes(range(100))
    stream = levels(framer.bits(frame, 64))
    stream[[64, 70, 80, 96, 100, 119, *range(120, 120 + 16 * 8)]] *= -1
    assert [each.data for each in framer.find(stream, repairs=False)[0]] == [frame]
