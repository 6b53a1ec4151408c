from dataclasses import replace
from datetime import date

import pytest

from surveil.alerts.wording import believed_recurrence, summarise
from surveil.config.streams import Stream, StreamSettings
from surveil.domain.findings import Finding
from surveil.domain.geography import Geography

FINDING = Finding(
    "latent-temporal", ("a",), date(2020, 1, 1), date(2020, 12, 31), 30, 4, 7.5, 9, 0.01, 700, 900
)


def summary(period, interval, probability=0.9):
    stream = Stream(StreamSettings(name="s", period=period), Geography(("a",), ("A",), None))
    details = {"start_interval": interval, "rate_ratio": 7.5, "probability": probability}
    return summarise(stream, replace(FINDING, details=details))


@pytest.mark.parametrize(
    ("period", "interval", "began"),
    [
        ("day", ["2020-12-20", "2020-12-20"], "on 20 December"),
        ("week", ["2020-11-02", "2020-11-15"], "between 2 November and 15 November"),
        ("week", ["2019-12-02", "2020-01-12"], "between 2 December 2019 and 12 January 2020"),
        ("month", ["2020-03-01", "2020-03-31"], "in March 2020"),
        ("year", ["2018-01-01", "2020-12-31"], "between 2018 and 2020"),
    ],
)
def test_an_outbreaks_start_is_as_precise_as_the_periods(period, interval, began):
    assert f"That is 7.5 times as many. It likely began {began}, and" in summary(period, interval)


def test_an_unlikely_outbreak_is_given_no_start():
    text = summary("week", ["2020-11-02", "2020-11-15"], probability=0.001)
    assert text.endswith("an outbreak, and still going on, is under 1%.")
    assert "began" not in text


@pytest.mark.parametrize(
    ("history", "believed"),
    [
        (None, (700, "the model alone")),
        (90, (90, "this stream's history")),
        (9e9, (700, "the model")),
    ],
)
def test_the_shorter_recurrence_interval_is_believed(history, believed):
    figures = {"recurrence_days": 700, "history_recurrence_days": history}
    assert believed_recurrence(figures) == believed
