"""Numbers as a reader sees them."""

import math

import pytest

from epitwin.display.words import counts_in_words, figure, percent, text_table


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (0.00035, 4, "0.00035"),
        (6.08249, 4, "6.082"),
        (-1234.4, 4, "-1,234"),
        (281_234, 2, "280,000"),
        (456, 2, "460"),
        (2.3251e187, 4, "2.325e+187"),
        (-0.0, 4, "0"),
        (math.nan, 4, "-"),
        (None, 4, "-"),
    ],
)
def test_figure(value, digits, text):
    assert figure(value, digits) == text


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (0, "0%"),
        (1e-9, "under 0.0001%"),
        (0.01234, "1.2%"),
        (0.9771, "97.7%"),
        (0.99996, "99.996%"),
        (1 - 1e-9, "over 99.9999%"),
        (1, "100%"),
        (123.4, "12,300%"),
        (None, "-"),
    ],
)
def test_a_share_is_0_or_100_percent_only_if_it_is(share, text):
    assert percent(share) == text


def test_a_change_has_its_sign():
    assert [percent(0.125, "+"), percent(-0.02, "+")] == ["+12.5%", "-2%"]


def test_a_long_state_is_added_over_its_strata_and_then_cut():
    counts = {"S[a]": 1000, "S[b]": 234, "I": 0.5}
    assert counts_in_words(counts) == "S[a] = 1,000, S[b] = 234, I = 0.5"
    assert counts_in_words(counts, most=2) == "all S = 1,234, I = 0.5"
    assert counts_in_words(counts, most=1) == "all S = 1,234, ..."


def test_a_text_table_is_aligned():
    assert text_table(["a", "long"], [["wide", "b"]]) == "a     long\nwide  b"
