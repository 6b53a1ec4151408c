"""Documented outbreaks, replayed with the defaults, read as an epidemiologist would tell them."""

from datetime import date

import pytest

from studies.streams import real
from surveil.evaluation.backtest import Backtest
from surveil.parallel.local_pool import Workers
from tests.shared import shared


def replayed(name, first, last):
    """The cluster events of the periods from one date to another."""
    shared(f"data/{name}")
    stream, timeline = real(name)
    first, last = (stream.calendar.period_of(date.fromisoformat(day)) for day in (first, last))
    outcome = Backtest(stream, timeline, range(first, last + 1), Workers()).outcome()
    return [event for event in outcome.events if event["kind"] == "cluster"]


def naming(events, location):
    return [e for e in events if location in e["locations"] and not e["region_wide"]]


def test_a_rotavirus_cluster_names_only_districts_with_an_excess_and_is_not_low():
    (event,) = naming(replayed("rota_germany", "2019-01-28", "2019-01-28"), "02000")
    assert {"02000", "01056"} <= set(event["locations"])
    assert all(member["observed"] > member["expected"] for member in event["members"])
    assert len(event["details"]["searched"]["locations"]) > len(event["locations"])
    assert event["severity"] != "low"


def test_hamburgs_wolfsburgs_and_fuldas_salmonella_outbreaks_are_each_in_time():
    events = replayed("salm_germany", "2006-08-07", "2007-05-01")
    deadlines = {"02000": "2006-08-21", "03103": "2007-02-26", "06631": "2007-05-07"}
    for location, deadline in deadlines.items():
        first = naming(events, location)[0]
        assert (first["event"], first["as_of"] <= deadline) == ("opened", True)


def test_tochigis_outbreak_is_not_an_update_of_chibas():
    events = replayed("ehec_japan", "2002-06-24", "2002-08-26")
    first, *later = [event for event in events if event["locations"] == ["Tochigi"]]
    assert {(each["alert_id"], each["event"]) for each in later} == {(first["alert_id"], "updated")}
    assert (first["event"], first["as_of"]) == ("opened", "2002-08-12")
    assert first["alert_id"] not in {event["alert_id"] for event in naming(events, "Chiba")}


def test_yamagatas_and_toyamas_outbreaks_stay_two_alerts():
    events = replayed("ehec_japan", "2011-04-18", "2011-06-06")
    ids = [{e["alert_id"] for e in naming(events, each)} for each in ("Toyama", "Yamagata")]
    assert [len(each) for each in ids] == [1, 1]
    assert ids[0] != ids[1]


def test_the_island_wide_dengue_alert_speaks_while_cases_triple_and_is_severe():
    events = replayed("dengue_srilanka", "2016-11-01", "2017-09-01")
    wide = [event for event in events if event["region_wide"]]
    summer = [event for event in wide if event["as_of"] > "2017-05-15"]
    assert len({event["alert_id"] for event in wide}) == 1
    assert len(summer) >= 2
    assert {event["severity"] for event in summer} == {"high"}
    assert all(event["summary"].startswith(event["changes"][0]) for event in summer)


@pytest.fixture(scope="module")
def thailand():
    return replayed("dhf_thailand", "2005-01-01", "2014-12-01")


def test_nonthaburis_rise_is_not_diluted_by_bangkok(thailand):
    first = next(e for e in thailand if "Nonthaburi" in e["summary"] and e["as_of"] >= "2006-08")
    assert first["as_of"] <= "2006-10-01"
    assert first["observed"] > 2 * first["expected"]


def test_no_dengue_alert_runs_for_years(thailand):
    days = {}
    for event in thailand:
        days.setdefault(event["alert_id"], []).append(date.fromisoformat(event["as_of"]))
    assert max((each[-1] - each[0]).days for each in days.values()) < 1.4 * 365
