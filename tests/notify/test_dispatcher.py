"""Tests which sinks get which events, under filters, mutes, merges and changes of settings."""

import json
import logging
from contextlib import closing
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveil.domain.errors import InputError
from surveil.notify.dispatcher import Dispatcher
from surveil.notify.sinks.choice import is_muted
from surveil.store import alerts, feedback, followers, outbox
from tests.alerts.stories import DAY, NOW, STREAM, Story, finding
from tests.notify.receivers import configured, delivering, until


def file(name, **more):
    return {"type": "jsonl", "name": name, "path": name} | more


def queued(store, sink="log"):
    with store.reading() as connection:
        events = [json.loads(row.body) for row in outbox.waiting(connection, sink, 1000)]
    return [f"{event['alert_id']} {event['event']}" for event in events]


def logged(caplog):
    """Only surveil's records: an earlier test's Dask client may still log as it closes."""
    return [record for record in caplog.records if record.name.startswith("surveil.")]


def mute(store, *places):
    with store.writing() as connection:
        feedback.mute(connection, STREAM, places or None, NOW, NOW + DAY)


def scan(store, dispatcher, now=NOW):
    with store.writing() as connection:
        dispatcher.enqueue(connection, STREAM, [], now)


def test_a_sink_follows_an_alert_from_when_it_passes_the_filter(tmp_path):
    sinks = (
        file("urgent", min_severity="medium"),
        file("feeds", kinds="data_quality"),
        file("mumps", streams="mumps"),
    )
    with delivering(tmp_path, *sinks, start=False) as (store, dispatcher, _):
        rising, slight = Story("a", store, dispatcher), Story("b", store, dispatcher)
        slight.tell({"B": 3})
        slight.close()
        rising.tell({"A": 3})
        rising.tell({"A": 30}, "high")
        rising.close()
        Story("q", store, dispatcher, kind="data_quality").tell({"C": 0})
        assert queued(store, "urgent") == ["a updated", "a resolved"]
        assert (queued(store, "feeds"), queued(store, "mumps")) == (["q opened"], [])
        assert len(queued(store)) == 6


def test_muted_events_are_recorded_and_an_alert_that_was_delivered_still_closes(tmp_path):
    with delivering(tmp_path, start=False) as (store, dispatcher, _):
        known, unknown = Story("a", store, dispatcher), Story("b", store, dispatcher)
        known.tell({"A": 9})
        mute(store, "A", "B")
        known.tell({"A": 19})
        unknown.tell({"B": 9})
        known.close()
        unknown.close()
        assert queued(store) == ["a opened", "a resolved"]
        with store.reading() as connection:
            muted = [[e.muted for e in alerts.events_of(connection, name)] for name in "ab"]
        assert muted == [[False, True, False], [True, True]]


def test_an_alert_that_outlasts_its_mute_is_delivered_once(tmp_path):
    with delivering(tmp_path, start=False) as (store, dispatcher, _):
        Story("other", store).tell({"D": 9})
        mute(store)
        Story("a", store, dispatcher).tell({"A": 9})
        assert queued(store) == []
        scan(store, dispatcher, NOW + DAY)
        scan(store, dispatcher, NOW + 2 * DAY)
        assert queued(store) == ["other opened", "a opened"]


def test_a_mute_never_hides_an_excess_next_door():
    assert is_muted(Story("a").tell({"A": 90, "B": 0}), {"A"})
    assert not is_muted(Story("a").tell({"A": 90, "B": 3}), {"A"})
    assert not is_muted({"locations": []}, {"A"})


def test_a_sink_that_hears_of_a_merger_hears_of_the_alert_that_goes_on(tmp_path):
    with delivering(tmp_path, file("x", min_severity="high"), start=False) as (
        store,
        dispatcher,
        _,
    ):
        merge_target, merged = Story("a", store, dispatcher), Story("b", store, dispatcher)
        merge_target.tell({"A": 3})
        merged.tell({"B": 90}, "high")
        merged.close("merged", merged_into="a")
        merge_target.close()
        assert queued(store, "x") == ["b opened", "b merged", "a opened", "a resolved"]


def test_whatever_is_muted_or_filtered_each_alert_that_a_sink_hears_of_ends_once(tmp_path):
    acts = st.sampled_from(["low", "high", "resolved", "merged", "mute", "unmute"])

    @settings(max_examples=12)
    @given(st.lists(st.tuples(acts, st.sampled_from("AB")), min_size=8, max_size=16))
    def check(steps):
        stories = {}
        for act, place in (*steps, ("resolved", "A"), ("resolved", "B")):
            if act == "mute":
                mute(store, place)
            elif act == "unmute":
                with store.writing() as connection:
                    feedback.unmute(connection, STREAM, [place], NOW)
            elif act in ("low", "high"):
                story = stories.setdefault(place, Story(str(next(numbers)), store, dispatcher))
                story.tell({place: 9}, act)
            elif story := stories.pop(place, None):
                heirs = [other.alert.id for other in stories.values() if act == "merged"]
                story.close(act, merged_into=heirs[0]) if heirs else story.close()
        for sink in ("log", "x"):
            heard = [each.split() for each in queued(store, sink)]
            for alert_id in {alert_id for alert_id, _ in heard}:
                ends = [event in ("resolved", "merged") for i, event in heard if i == alert_id]
                assert len(ends) > 1
                assert ends == [False] * (len(ends) - 1) + [True]

    numbers = iter(range(10_000))
    with delivering(tmp_path, file("x", min_severity="high"), start=False) as (
        store,
        dispatcher,
        _,
    ):
        check()
        with store.reading() as connection:
            assert followers.counts(connection) == {}


def test_a_renamed_sink_is_told_of_and_loses_nothing(tmp_path, caplog):
    with delivering(tmp_path, file("old"), start=False) as (store, dispatcher, _):
        story = Story("a", store, dispatcher)
        story.tell({"A": 9})
        with closing(Dispatcher(configured(tmp_path, file("new")), store, {})) as after:
            after.start(print)
            story.delivery = after
            story.close()
            until(after.idle)
        assert queued(store, "old") == ["a opened", "a resolved"]
    (warning,) = (record for record in logged(caplog) if record.levelno == logging.WARNING)
    assert warning.fields == {"sink": "old", "waiting": 1, "open_alerts": 1}


def test_small_counts_are_hidden_from_every_sink_and_kept_in_the_store(tmp_path, caplog):
    caplog.set_level(logging.INFO, "surveil.alerts")
    rule = {"below": 3, "streams": {"flu": 10}}
    with delivering(tmp_path, file("out"), small_counts=rule) as (store, dispatcher, _):
        Story("a", store, dispatcher).tell({"A": 7})
        until(dispatcher.idle)
        with store.reading() as connection:
            assert alerts.get_alert(connection, "a").latest["observed"] == 7
    assert logged(caplog)[0].getMessage().startswith("Fewer than 10 flu cases")
    assert "7" not in (tmp_path / "out").read_text()


@pytest.mark.parametrize("rule", [{"below": 2}, {"streams": {"flue": 5}}])
def test_a_rule_that_would_hide_nothing_is_refused(tmp_path, rule):
    with pytest.raises(InputError, match="small_counts"):
        configured(tmp_path, small_counts=rule)


def test_a_store_that_cannot_be_written_does_not_have_an_event_sent_again(tmp_path, monkeypatch):
    def full(*arguments):
        tries.append(arguments)
        if len(tries) < 2:
            raise OSError("full")
        real(*arguments)

    tries, real = [], outbox.mark_delivered
    monkeypatch.setattr(outbox, "mark_delivered", full)
    with delivering(tmp_path, file("f")) as (store, dispatcher, _):
        Story("a", store, dispatcher).tell({"A": 9})
        until(lambda: tries and not queued(store, "f"))
    assert len((tmp_path / "f").read_text().splitlines()) == 1


def test_a_mute_hides_no_further_cluster_and_a_confirmation_covers_it(tmp_path):
    event = Story("a").tell({"A": 9})
    event["details"]["clusters"] = [finding({"B": 9}).figures()]
    assert (is_muted(event, {"A"}), is_muted(event, {"A", "B"})) == (False, True)
    with delivering(tmp_path, start=False) as (store, _, _):
        story = Story("b", store)
        story.tell({"A": 9})
        story.close("updated", details=event["details"])
        with store.reading() as connection:
            assert alerts.cells_of(connection, "b").keys() == {"A", "B"}
            assert alerts.count_alerts(connection, alerts.AlertFilter(location="B")) == 1


@pytest.mark.parametrize(("aliases", "heard"), [({"A": "N"}, 0), ({"A": "N", "Z": "N"}, 1)])
def test_a_mute_follows_a_location_that_is_renamed_but_not_one_that_is_merged(
    tmp_path, aliases, heard
):
    ids = ("N", *STREAM.geography.ids[1:])
    renamed = replace(STREAM, geography=replace(STREAM.geography, ids=ids, aliases=aliases))
    with delivering(tmp_path, start=False) as (store, dispatcher, _):
        Story("earlier", store).tell({"B": 3})
        mute(store, "A", "B")
        Story("a", store, dispatcher, renamed).tell({"N": 30})
        assert len(queued(store)) == heard
        with store.writing() as connection:
            assert feedback.unmute(connection, renamed, ["N"], NOW) == 1 - heard


def test_what_is_sent_again_of_a_muted_alert_follows_a_new_small_count_rule(tmp_path):
    with delivering(tmp_path, start=False) as (store, dispatcher, _):
        Story("a", store, dispatcher).tell({"A": 12})
        mute(store, "A")
    with delivering(tmp_path, start=False, small_counts={"below": 5}) as (store, dispatcher, _):
        scan(store, dispatcher)
        with store.reading() as connection:
            ((_, body),) = followers.followed_by(connection, "log")
    assert json.loads(body)["observed"] == 10
