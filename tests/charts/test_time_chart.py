from datetime import date
from xml.etree import ElementTree

import numpy as np

from surveil.charts.plot import FULL_SIZE, Frame, Plot
from surveil.charts.time_chart import TimeChart

STARTS, LAST = [date(2025, month, 1) for month in (1, 2, 3, 4)], date(2025, 4, 30)


def test_bars_are_to_scale_and_a_missing_count_has_none():
    chart = TimeChart(FULL_SIZE, STARTS, LAST, 40)
    bars = ElementTree.fromstring(chart.bars(np.array([10, np.nan, 0, 40])))
    assert [(bar.get("x"), bar.get("y"), bar.get("height")) for bar in bars] == [
        ("2%", "75%", "25%"),
        ("77%", "0%", "100%"),
    ]


def test_a_short_month_is_as_wide_as_its_bar_and_spans_end_at_the_frame():
    chart = TimeChart(Frame(100, 0, 500, 50), STARTS, LAST)
    assert chart.span(date(2025, 2, 1), date(2025, 2, 28)) == (200, 300)
    assert chart.span(date.min, date.max) == (100, 500)


def test_a_line_breaks_at_a_gap_and_stays_in_the_frame():
    chart = TimeChart(FULL_SIZE, STARTS, LAST, 40)
    assert chart.curve([10, None, 20, 999]) == "M12.50,75.00h0M62.50,50.00 87.50,0.00h0"
    assert chart.curve([None] * 4) == ""


def test_labels_stay_text():
    plot, ticks = Plot(FULL_SIZE, 1, 1), {1.0: "<b>\x07&"}
    axes = ElementTree.fromstring(f"<g>{plot.x_axis(ticks)}{plot.y_axis(ticks)}</g>")
    assert [text.text for text in axes.iter("text")] == ["<b> &", "<b> &"]
