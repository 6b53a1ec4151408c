from dataclasses import replace
from datetime import date

import pytest

from surveil.alerts.wording import believed_recurrence, describe, summarise
from surveil.config.streams import Stream, StreamSettings
from surveil.domain.findings import Finding
from surveil.domain.geography import Geography
from tests.alerts.stories import STREAM, finding

FINDING = Finding(
    "latent-temporal", ("a",), date(2020, 1, 1), date(2020, 12, 31), 30, 4, 7.5, 9, 0.01, 700, 900
)


def latent(interval, probability=0.9, **more):
    details = {"start_interval": interval, "rate_ratio": 7.5, "probability": probability}
    return replace(FINDING, details=details | {"likely_start": interval[0]}, **more)


def summary(period, interval, probability=0.9):
    stream = Stream(StreamSettings(name="s", period=period), Geography(("a",), ("A",), None))
    return summarise(stream, latent(interval, probability))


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


def test_an_interval_beyond_the_history_is_called_an_extrapolation():
    figures = {"recurrence_days": 9e9, "history_recurrence_days": 9000, "history_days": 700}
    assert (
        believed_recurrence(figures)[1] == "extrapolation from 23 months of this stream's history"
    )


def test_a_latent_model_dates_the_outbreak_that_another_detector_leads():
    wide = latent(["2020-11-02", "2020-11-15"], region_wide=True, locations=("A", "B"))
    assert "latent" not in describe(STREAM, finding({"D": 30}), [wide])["details"]
    assert "was still going on then" in describe(STREAM, wide, past=True)["summary"]
    told = describe(STREAM, finding({"A": 30}), [wide])
    assert (told["scored_by"], told["details"]["latent"]["likely_start"]) == (
        "poisson",
        "2020-11-02",
    )
    assert "The rise in the total likely began between 2 November and 15" in told["summary"]


def test_a_cluster_that_unaffected_neighbours_dilute_names_its_core():
    diluted = summarise(STREAM, finding({"A": 40, "D": 11, "B": 30, "E": 9}, expected=10))
    assert "40 were expected. 70 of them are in Aachen and Bonn, where 20 were expected." in diluted
    assert "of them" not in summarise(STREAM, finding({"A": 30, "B": 28, "D": 24}, expected=10))
