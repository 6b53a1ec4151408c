import itertools
import json
from collections import defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveil.alerts.small_counts import (
    hide_event,
    hide_figures,
    hide_outcome,
    shown_count,
    shown_total,
    without_counts,
)
from surveil.alerts.wording import describe, describe_result
from surveil.domain.findings import DetectorResult
from tests.alerts.stories import STREAM, Story, finding


def told(*steps, threshold=5):
    story, totals = Story("a"), [sum(step.values()) for step in steps]
    events = [story.tell(steps[0])]
    for step, (before, after) in zip(steps[1:], itertools.pairwise(totals), strict=True):
        growth = f"The excess has grown from {before} to {after} cases."
        events.append(story.tell(step, changes=[growth, f"{after} of them are new."]))
    return [hide_event(STREAM, event, threshold) for event in (*events, story.close())]


def test_an_event_keeps_its_story_and_loses_its_small_counts():
    opened, updated, resolved = told({"A": 3}, {"A": 12, "B": 2})
    assert opened["summary"] == (
        "Fewer than 5 flu cases in Aachen from 4 March to 10 March 2024, which is unusual."
    )
    assert (opened["observed"], updated["observed"], updated["rounded_to"]) == (None, 10, 5)
    assert [member["observed"] for member in updated["members"]] == [10, None]
    assert updated["summary"].startswith("The excess has grown. … of them are new. At least 10 ")
    assert updated["changes"] == ["The excess has grown.", "… of them are new."]
    assert updated["score"] is updated["p_value"] is updated["relative_risk"] is None
    assert resolved["summary"].startswith("Nothing unusual for 3 weeks. Last told: At least 10 ")


def test_without_a_threshold_nothing_changes():
    event = Story("a").tell({"A": 3})
    assert hide_event(STREAM, event, 0) == event


def test_no_small_count_follows_from_all_that_an_alert_shows():
    """Stories that look alike, in every field of every event, must differ in each small count."""
    alike = defaultdict(list)
    for a, b, c in itertools.product(range(9), repeat=3):
        events = told({"A": a, "B": b}, {"A": a, "B": b, "D": c}, threshold=3)
        alike[json.dumps(events[1:])].append((a, b, c))
        alike[json.dumps(events[0])].append((a, b))
    for stories in alike.values():
        for counts in zip(*stories, strict=True):
            assert min(counts) >= 3 or len(set(counts)) > 1


@given(st.integers(3, 12), st.integers(0, 200), st.integers(0, 11))
def test_two_successive_counts_never_give_their_difference(threshold, before, added):
    def band(count):
        low = shown_count(count, threshold) or 0
        return range(low, low + threshold)

    possible = {b - a for a in band(before) for b in band(before + added) if b >= a}
    assert added in possible
    assert len(possible) >= threshold


@pytest.mark.parametrize(("parts", "shown"), [([4] * 5, 15), ([4, 4, 4, 4, 9], 20), ([9, 9], 15)])
def test_a_total_that_would_fix_its_parts_goes_a_step_lower(parts, shown):
    assert shown_total(sum(parts), parts, 5) == shown


@pytest.mark.parametrize(("places", "periods"), [(2, 3), (3, 3), (3, 2), (2, 1)])
def test_a_total_fixes_neither_its_places_nor_its_periods(places, periods):
    """A page shows all three, and the least total that fits them must leave each part room."""
    least = {}
    for total in range(3, 20):
        for parts in itertools.product(range(9), repeat=places):
            if sum(parts) == total:
                shown = shown_total(total, parts, 3, periods)
                assert 0 < shown <= total
                most = sum(part // 3 * 3 + 2 for part in parts)
                least.setdefault((shown, most), total)
    assert all(total < most for (_, most), total in least.items())
    tops = range(2 * periods, 15, 3)
    assert all(shown_total(top, (), 3, periods) < top for top in tops if top >= 3)


def test_cases_that_differ_in_kind_are_not_said_to_be_too_many():
    figures = describe(STREAM, finding({"A": 30}, change="3 of them died, against 1%"))
    assert hide_figures(STREAM, figures, 5)["summary"].endswith("differ from the other cases.")


def test_fields_that_nobody_has_listed_are_hidden():
    event = Story("a").tell({"A": 3}) | {"deaths": 3, "details": {"deaths": 3}}
    shown = hide_event(STREAM, event, 5)
    assert (shown["deaths"], shown["details"]) == (None, {})


def test_scans_that_differ_in_a_small_count_look_the_same():
    def outcome(count):
        found = finding({"A": count}, withheld=f"only {count} cases", details={"cases": count})
        results = [
            DetectorResult("poisson", "ok", None, (found,), count / 1.1, "share", {"n": count}),
            DetectorResult("ordinal", "skipped", f"needs 10 cases, has {count}"),
            DetectorResult("ears", "skipped", "needs 26 weeks of history, has 9"),
        ]
        described = [describe_result(STREAM, result) for result in results]
        whole = {"observed": count, "expected": count, "nowcast": [count], "results": described}
        return hide_outcome(STREAM, whole, 5)

    assert outcome(2) == outcome(4)
    assert outcome(2)["results"][2]["reason"] == "needs 26 weeks of history, has 9"


def test_further_clusters_keep_their_places_and_lose_their_small_counts():
    event = Story("a").tell({"A": 30})
    event["details"] = {"clusters": [finding({"B": 12, "D": 2}).figures()]}
    (further,) = hide_event(STREAM, event, 5)["details"]["clusters"]
    assert (further["locations"], further["observed"], further["score"]) == (["B", "D"], 10, None)
    assert [member["observed"] for member in further["members"]] == [10, None]


def test_a_refusal_keeps_what_finds_the_report():
    cause = 's_2026-1.csv, line 1,204: location "05315" in 2026-W10: 3 here, {} on line 2.'
    assert without_counts(cause.format(2)) == cause.format("…").replace("3 here", "… here")
