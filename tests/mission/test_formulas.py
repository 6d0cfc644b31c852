"""Formulas are only arithmetic, and give only numbers that can be stored."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.api import StationError
from groundstation.mission.primitives.formula import FUNCTIONS, Formula


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "a.b",
        "[1][0]",
        "(lambda: 1)()",
        "f'{a}'",
        "[x for x in a]",
        "'a' * 9",
        "(a := 1)",
        "1" + "+1" * 500,
        "(" * 300,
        "-" * 1500 + "1",
    ],
)
def test_a_formula_is_only_arithmetic(text):
    with pytest.raises(StationError):
        Formula(text)


@pytest.mark.parametrize(
    "text",
    [
        "9 ** 9 ** 9 ** 9",
        "1 << 10 ** 12",
        "t * 10 ** 9",
        "t % 3",
        "1 / 0",
        "ln(-1)",
        "(-1) ** 0.5",
        "n + 1",
        "signed(1, 0)",
    ],
)
def test_a_formula_without_a_sound_result_gives_no_reading(text):
    assert Formula(text)({"t": "%9999999d", "n": None}) is None


TERMS = st.recursive(
    st.sampled_from(["a", "b", "t", "0", "3", "-7", "2.5", "0xFFFFFFFFFFFFFFFF", "1e308", "'x'", "raw(a)"]),
    lambda inner: (
        st.tuples(
            inner, st.sampled_from([*"+-*/%&|<", "//", "**", "<<", ">>", "==", " and ", " if a else "]), inner
        ).map(lambda each: "(" + " ".join(each) + ")")
        | st.tuples(st.sampled_from(FUNCTIONS), st.lists(inner, max_size=2)).map(
            lambda each: f"{each[0]}({', '.join(each[1])})"
        )
    ),
)


@given(TERMS | st.text("ab01e.+-*/()<=, \n'\"\\\0é", max_size=20), st.integers(-(2**63), 2**64), st.floats())
def test_any_formula_is_refused_or_gives_a_number_that_can_be_stored(text, a, b):
    try:
        value = Formula(text)({"a": a, "b": b, "t": "text", "raw:a": 1})
    except StationError:
        return
    assert value is None or (math.isfinite(value) and (isinstance(value, float) or abs(value) <= 2**64))
