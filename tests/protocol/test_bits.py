"""Numbers that are read together must be those that a string of ones and zeros gives, one at a time."""

import random

import pytest

from groundstation.protocol.bits import reader_of


def spelt_out(data, first, width, order):
    if order == "big":
        return int("".join(f"{byte:08b}" for byte in data)[first : first + width], 2)
    return int("".join(f"{byte:08b}"[::-1] for byte in data)[first : first + width][::-1], 2)


def whole_words(chance):
    places, end = [], 0
    for _ in range(chance.randrange(8)):
        places.append((end + 8 * chance.choice([0, 0, 1, 3]), chance.choice([8, 16, 32, 64])))
        end = sum(places[-1])
    return places


def nearly_whole_words(chance):
    odd_one = chance.choice([(8 * chance.randrange(20), chance.choice([16, 24, 64])), (chance.randrange(160), 8)])
    return sorted([*whole_words(chance), odd_one])


def any_bits(chance):
    return [(chance.randrange(200), chance.randint(1, 64)) for _ in range(chance.randint(1, 8))]


@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize("make_places", [whole_words, nearly_whole_words, any_bits])
def test_numbers_read_at_once_equal_those_read_bit_by_bit(order, make_places):
    chance = random.Random(1)
    for _ in range(300):
        places, origin = make_places(chance), chance.choice([0, 8, 40, 3, 13])
        # The data ends with the last number, as a packet's may.
        data = chance.randbytes((origin + max(map(sum, places), default=0) + 7) // 8)
        expected = [spelt_out(data, origin + first, width, order) for first, width in places]
        assert list(reader_of(places, order)(data, origin)) == expected, (places, origin)
