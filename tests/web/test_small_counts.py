"""Two stores that differ only in what the rule hides must look the same, to the byte."""

from surveil.store.reports import report_rows
from surveil.web.curves import beside_members
from surveil.web.models import Point
from tests.web.rig import COUNTS, monday

RULE = {"small_counts": {"below": 5}}
WEEK = 30


def addresses(alert_id):
    alert, stream = f"/alerts/{alert_id}", "/streams/flu"
    api = ("/streams", f"{stream}/series", f"{stream}/scans", "/alerts", alert, f"{alert}/curve")
    return ["/", "/alerts", stream, alert, *(f"/api/v1{path}" for path in api)]


def counts_in(value):
    if isinstance(value, dict):
        for key, inner in value.items():
            if isinstance(inner, int | float) and key.startswith(("observed", "expected")):
                yield inner
            assert key not in ("relative_risk", "score", "p_value") or inner is None
            yield from counts_in(inner)
    elif isinstance(value, list):
        for inner in value:
            yield from counts_in(inner)


def test_the_api_gives_only_multiples_of_the_threshold(rig, client, alert_id):
    rig.reload(**RULE)
    answers = [client.get(path).json() for path in addresses(alert_id) if path.startswith("/api")]
    counts = list(counts_in(answers))
    assert len(counts) > 100
    assert all(count >= 5 and count % 5 == 0 for count in counts)
    (week,) = client.get(f"/api/v1/streams/flu/series?since={monday(10)}&limit=1").json()["items"]
    assert COUNTS[10].sum() == 3
    assert (week["observed"], week["hidden"]) == (None, True)


def test_no_page_or_chart_tells_one_hidden_count_from_another(rig, alert_id):
    def looks():
        client = rig.client()
        return [client.get(path).text for path in addresses(alert_id)]

    def add_a_case():
        cell = report_rows.update().filter_by(day=monday(WEEK).toordinal(), location=0)
        with rig.store.writing() as connection:
            connection.execute(cell.values(count=report_rows.c.count + 1))

    assert COUNTS[WEEK, :3].sum() < 4
    rig.reload(baseline="moving-mean")
    exact = looks()
    rig.reload(baseline="moving-mean", **RULE)
    hidden = looks()
    add_a_case()
    assert looks() == hidden
    rig.reload(baseline="moving-mean")
    assert [a != b for a, b in zip(exact, looks(), strict=True)].count(True) >= 4


def test_a_curve_does_not_say_that_five_hidden_counts_are_each_four():
    week = {"start": "2025-01-06", "end": "2025-01-12"}
    point = Point(**week, observed=20, expected=None)
    for members, shown in ((5, 15), (6, 20)):
        event = week | {"members": [{"observed": None}] * members}
        assert [each.observed for each in beside_members([point], event, 5)] == [shown]
