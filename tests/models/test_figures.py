import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adp.models.figures import at_least, at_most, change, interval, percent, size


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (307207.31, 6.9, "307,207 ± 7"),
        (307207.31, 1234.0, "307,200 ± 1,200"),
        (2.72184, 0.00123, "2.7218 ± 0.0012"),
        (-0.0004, 0.05, "0 to within 0.051"),
        (2.925152, 0.0, "2.92515"),
        (2.5, 3e-16, "2.5"),
        (math.nan, 1.0, "-"),
        (-math.inf, 1.0, "-"),
    ],
)
def test_a_figure_has_only_the_digits_that_its_interval_supports(value, error, text):
    assert interval(value, error) == text


def test_a_share_carries_its_interval():
    assert percent(0.010437, 0.0006) == "1.04% ± 0.06%"
    assert [percent(share) for share in (0.04553, 0, 1e-9)] == ["4.55%", "0%", "under 0.0001%"]


@given(st.floats(1e-9, 1e13), st.sampled_from([-1, 1]), st.integers(2, 10))
def test_a_printed_bound_is_still_a_bound_and_is_near(size, sign, digits):
    value = sign * size
    low, high = (float(end(value, digits).replace(",", "")) for end in (at_least, at_most))
    assert low - 1e-13 * size <= value <= high + 1e-13 * size
    assert high - low <= 1.01 * size * 10 ** (1 - digits)


def test_a_round_bound_is_left_alone():
    assert (at_most(3.125), at_least(0.3), at_most(0.0)) == ("3.125", "0.3", "0")


@given(st.floats(-1e6, 1e6), st.floats(1e-9, 1e6), st.integers(0, 4))
def test_no_figure_is_printed_with_an_interval_wider_than_itself(value, error, places):
    for text in (interval(value, error), size(value, error, places), change(value, error, places)):
        if "±" in text:
            shown, width = (float(part.replace(",", "")) for part in text.split("±"))
            assert width <= abs(shown)
        elif text.startswith(("<", "0 to within")):
            assert abs(value) + error <= float(text.split()[-1].replace(",", "")) * (1 + 1e-12)
