from datetime import date, timedelta

import numpy as np
import pytest

from surveil.charts.axes import Scale, date_ticks, round_step, round_ticks


def test_a_vertical_scale_puts_larger_values_higher():
    assert Scale(0, 10, 100, 0)(np.array([0, 2.5, 10])).tolist() == [100, 75, 0]


@pytest.mark.parametrize(("least", "step"), [(0.03, 0.05), (1, 1), (2.0000001, 2), (51, 100)])
def test_a_step_is_one_two_or_five_times_a_power_of_ten(least, step):
    assert round_step(least) == pytest.approx(step)


def test_ticks_are_whole_numbers_that_reach_the_highest_value():
    assert round_ticks(0) == round_ticks(0.4) == [0, 1, 2]
    assert round_ticks(61) == [0, 20, 40, 60, 80]


@pytest.mark.parametrize(
    ("days", "labels"),
    [
        (3, ["30 Dec", "31 Dec", "1 Jan"]),
        (110, ["Jan 2025", "Feb 2025", "Mar 2025", "Apr 2025"]),
        (1800, ["2025", "2026", "2027", "2028", "2029"]),
    ],
)
def test_longer_axes_are_labelled_with_coarser_dates(days, labels):
    starts = [date(2024, 12, 30) + timedelta(n) for n in range(days)]
    assert [label for _, label in date_ticks(starts, starts[-1])] == labels
