from contextlib import closing
from datetime import date

import pytest

from surveil.domain.errors import InputError
from surveil.domain.histories import Outbreak
from surveil.store import alerts, feedback
from surveil.store.alerts import AlertFilter
from surveil.store.database import Store
from surveil.store.outbreaks import with_confirmed
from tests.alerts.stories import AWKWARD, DAY, NOW, STREAM, WEEK, Story


@pytest.fixture
def store(tmp_path):
    with closing(Store(f"sqlite:///{tmp_path}/surveil.db")) as store:
        yield store


def test_alerts_are_filtered_and_paged_newest_first(store):
    first, second = Story("a1", store), Story("a2", store)
    first.tell({"A": 9})
    second.tell({"B": 9}, "high")
    Story("q", store, kind="data_quality").tell({"C": 0})
    first.tell({"D": 20})
    first.close()
    with store.writing() as connection:
        feedback.acknowledge(connection, "a2", NOW)

        def ids(limit=None, offset=0, **only):
            return [
                a.id for a in alerts.list_alerts(connection, AlertFilter(**only), limit, offset)
            ]

        assert (ids(), ids(1, 1)) == (["a1", "q", "a2"], ["q"])
        assert ids(open=False) == ids(location="A") == ["a1"]
        assert ids(severities=["high"]) == ids(reviews=["acknowledged"]) == ["a2"]
        assert ids(kinds=["data_quality"], streams=["flu"]) == ["q"]
        assert ids(since=date(2024, 3, 26)) == ["q", "a2"]
        assert ids(until=date(2024, 3, 10)) == ids(streams=["other"]) == []
        assert alerts.count_alerts(connection, AlertFilter(open=True)) == 2
        alert = alerts.find_alert(connection, "a1")
        assert (alert.status, alert.opened) == ("resolved", date(2024, 3, 11))
        assert len(alerts.events_of(connection, "a1")) == 3
        for start, cause in (("a", "several"), ("%", "no alert"), ("", "no alert")):
            with pytest.raises(InputError, match=cause):
                alerts.find_alert(connection, start)


def test_a_verdict_outlasts_later_scans_and_notes(store):
    story = Story("a", store)
    story.tell({"A": 9})
    with store.writing() as connection:
        feedback.dismiss(connection, "a", NOW, author="Ada")
        feedback.acknowledge(connection, "a", NOW + 1, AWKWARD)
    story.tell({"A": 19})
    with store.reading() as connection:
        assert alerts.get_alert(connection, "a").review == "dismissed"
        said = [(each.author, each.note) for each in feedback.feedback_of(connection, "a")]
    assert said == [("Ada", ""), ("", AWKWARD.replace("\r", ""))]


def test_confirmed_cells_follow_the_alert_and_earlier_states_can_be_had_again(store):
    def confirmed(entries=None):
        with store.reading() as connection:
            stream, entries = with_confirmed(connection, STREAM, entries)
        return stream.outbreaks, entries

    story, other = Story("a", store), Story("b", store)
    story.tell({"A": 9})
    other.tell({"D": 9})
    with store.writing() as connection:
        feedback.confirm(connection, "a", NOW)
    at_first, entries = confirmed()
    assert at_first == (Outbreak("A", date(2024, 3, 4), date(2024, 3, 10)),)
    other.close("merged", merged_into="a")
    story.tell({"A": 12, "B": 9})
    story.alert.last_period_by_location["B"] = WEEK + 3
    story.close()
    assert confirmed()[0] == (
        Outbreak("A", date(2024, 3, 4), date(2024, 3, 17)),
        Outbreak("B", date(2024, 3, 11), date(2024, 3, 31)),
        Outbreak("D", date(2024, 3, 4), date(2024, 3, 10)),
    )
    with store.writing() as connection:
        feedback.dismiss(connection, "a", NOW)
    assert confirmed()[0] == confirmed(0)[0] == ()
    assert confirmed(entries) == (at_first, entries)


def test_a_mute_ends_is_replaced_or_is_lifted(store):
    Story("a", store).tell({"A": 9})
    with store.writing() as connection:

        def muted(now):
            return [each.location for each in feedback.active_mutes(connection, now, "flu")]

        feedback.mute(connection, STREAM, ["A", "B"], NOW, NOW + 9 * DAY)
        feedback.mute(connection, STREAM, ["A"], NOW, NOW + DAY)
        feedback.mute(connection, STREAM, None, NOW, NOW + DAY)
        assert (muted(NOW), muted(NOW + DAY)) == (["B", "A", None], ["B"])
        assert feedback.unmute(connection, STREAM, ["B", "D"], NOW) == 1
        assert feedback.unmute(connection, STREAM, None, NOW) == 2
        assert muted(NOW) == []


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda c: feedback.acknowledge(c, "nothing", NOW), "no alert"),
        (lambda c: feedback.acknowledge(c, "q", NOW, "x" * 4001), "4,001 characters"),
        (lambda c: feedback.dismiss(c, "q", NOW, "\udcff"), "not text"),
        (lambda c: feedback.confirm(c, "q", NOW), "about the reporting"),
        (lambda c: feedback.mute(c, STREAM, ["Bon"], NOW, NOW + DAY), 'Did you mean "B"'),
        (lambda c: feedback.mute(c, STREAM, [], NOW, NOW + DAY), "at least one"),
        (lambda c: feedback.mute(c, STREAM, ["A"], NOW, NOW), "in the future"),
    ],
)
def test_bad_feedback_is_refused(store, act, cause):
    Story("q", store, kind="data_quality").tell({"C": 0})
    with pytest.raises(InputError, match=cause), store.writing() as connection:
        act(connection)
