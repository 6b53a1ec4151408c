"""Baselines and the incumbent methods, as a stream's settings reach them."""

import json
from datetime import date

import numpy as np
import pytest

from surveil.cli.scan import scan
from surveil.config.baselines import OPTIONS
from surveil.domain.errors import InputError
from surveil.domain.periods import Calendar
from surveil.evaluation.simulation import locations_csv, simulate
from tests.evaluation.feeds import FIRST, weekly_feed

FEED = weekly_feed(215, side=4, mean=8, outbreak=range(FIRST + 214, FIRST + 215))


@pytest.fixture
def scanned(tmp_path, capsys):
    def run(detector, *assignments, feed=FEED):
        last = feed.first_period + len(feed.counts) - 1
        (tmp_path / "c.csv").write_text(feed.csv(feed.first_period, last))
        (tmp_path / "l.csv").write_text(locations_csv(feed.geography))
        given = ["calibration_years=0", "replicates=99", *assignments]
        scan(tmp_path / "c.csv", tmp_path / "l.csv", detector=[detector], set_=given, as_json=True)
        return json.loads(capsys.readouterr().out)["results"][0]

    return run


@pytest.mark.parametrize("name", sorted(OPTIONS.keys() - {"supplied"}))
def test_every_baseline_finds_a_plain_outbreak_and_is_named(scanned, name):
    result = scanned("negbin-lr", f"baseline={name}")
    assert result["baseline"] == ("share" if name == "auto" else name)
    assert set(result["clusters"][0]["locations"]) & set(FEED.planted)
    assert result["clusters"][0]["alert"]


def test_a_baseline_takes_only_its_own_options(scanned):
    short, long = (scanned("poisson", "baseline=ewma", f"baseline.half_life={n}") for n in (1, 30))
    assert short["expected"] != long["expected"]
    with pytest.raises(InputError, match=r"ewma has no guard. It takes half_life"):
        scanned("poisson", "baseline=ewma", "baseline.guard=2")


def test_holidays_lower_what_is_expected(scanned):
    days = Calendar("day")
    periods = range(days.period_of(date(2022, 1, 1)), days.period_of(date(2023, 12, 26)))
    german = [date(y, m, d) for y in (2022, 2023) for m, d in ((1, 1), (5, 1), (10, 3), (12, 25))]
    feed = simulate(days, periods, side=2, mean=300, dispersion=1e3, holidays=german)
    plain, told = (scanned("latent-temporal", *s, feed=feed) for s in ([], ["holidays=DE"]))
    assert told["expected"] < 0.85 * plain["expected"]
    with pytest.raises(InputError, match='holidays: "XX" is not known'):
        scanned("poisson", "holidays=XX")


def test_a_listed_outbreak_does_not_raise_the_baseline(scanned, tmp_path):
    feed = weekly_feed(120, side=3, mean=20, dispersion=1e3)
    usual = scanned("poisson", "baseline=moving-mean", feed=feed)["expected"]
    feed.counts[-14:-8] = np.round(feed.counts[-14:-8] * 1.3)
    days = [feed.calendar.first_day(FIRST + 106), feed.calendar.last_day(FIRST + 111)]
    (tmp_path / "o.csv").write_text("start,end\n{},{}\n".format(*days))
    options = ["baseline=moving-mean", f"outbreaks={tmp_path / 'o.csv'}"]
    raised, listed = (scanned("poisson", *options[:n], feed=feed)["expected"] for n in (1, 2))
    feed.counts[-14:-8] *= 9
    assert scanned("poisson", *options, feed=feed)["expected"] == listed
    assert raised > 1.05 * usual


def test_plug_in_replicates_overstate_a_short_history(scanned):
    feed = weekly_feed(14, side=5, dispersion=1e3, outbreak=range(FIRST + 13, FIRST + 14))
    feed.counts[-1] = (feed.counts[-1] + feed.counts[-2]) // 2
    options = ("baseline=poisson-regression", "replicates=999")
    predictive, plug_in = (
        scanned("poisson", *options, f"predictive={flag}", feed=feed)["clusters"][0]
        for flag in ("true", "false")
    )
    assert predictive["score"] == plug_in["score"]
    assert predictive["p_value"] > 1.5 * plug_in["p_value"]


@pytest.mark.parametrize(
    "options", [["farrington"], *(["ears", f"ears.variant=C{n}"] for n in (1, 2, 3))]
)
def test_the_incumbents_name_a_planted_location_or_the_total(scanned, options):
    best = scanned(*options)["clusters"][0]
    assert best["locations"][0] in FEED.planted
    assert best["observed"] > best["details"]["upper_bound"]
    total = scanned(*options, f"{options[0]}.over=total")["clusters"][0]
    assert (total["region_wide"], total["observed"]) == (True, FEED.counts[-1].sum())


def test_outside_the_budget_each_of_a_method_s_own_alarms_is_an_alert(scanned):
    result = scanned("farrington", "farrington.alpha=0.3", "farrington.budgeted=false")
    assert sum(cluster["alert"] for cluster in result["clusters"]) == result["details"]["alarms"]
    assert max(cluster["p_value"] for cluster in result["clusters"]) > 0.5


def test_cases_where_none_were_expected_have_no_relative_risk(scanned):
    feed = weekly_feed(20, side=2)
    feed.counts[:] = 0
    feed.counts[-1, 0] = 12
    top = scanned("ears", feed=feed)["clusters"][0]
    assert (top["observed"], top["expected"], top["relative_risk"]) == (12, 0, None)
