import json
from pathlib import Path
from types import SimpleNamespace

import jsonschema
from hypothesis import given
from hypothesis import strategies as st

from surveil.config.streams import Stream, StreamSettings
from surveil.domain.geography import SINGLE_SERIES
from surveil.domain.versions import Versions
from surveil.ingest.messages import read_records, write_messages

STREAM = Stream(StreamSettings(name="s", period="week"), SINGLE_SERIES)
NOW = STREAM.calendar.parse_instant("2026-04-01")
GOOD = {"stream": "s", "date": "2026-03-02", "count": 7}
FIELDS = [*GOOD, "location", "reported_at", "expected"]


def read(*messages):
    bodies = [m if isinstance(m, bytes) else json.dumps(m).encode() for m in messages]
    records = [
        SimpleNamespace(topic="t", partition=0, offset=i, timestamp=1, value=body)
        for i, body in enumerate(bodies)
    ]
    return read_records(records, {"s": STREAM}, {}, NOW)


@given(
    st.binary(),
    st.sampled_from(FIELDS),
    st.text() | st.floats() | st.integers() | st.lists(st.none()),
)
def test_any_message_is_a_report_or_a_reject(junk, field, value):
    batch = read(junk, GOOD | {field: value}, GOOD)
    assert len(batch.deliveries[0].reports) + len(batch.rejects) == 3


@given(st.permutations([10, 11, 12, 12]))
def test_the_newest_report_wins_in_any_order(days):
    reports = (
        read(*(GOOD | {"count": d, "reported_at": f"2026-03-{d}"} for d in days))
        .deliveries[0]
        .reports
    )
    period = STREAM.due_period(NOW)
    snapshot = STREAM.timeline(Versions.received(reports, NOW)).snapshot(period, NOW)
    assert snapshot.series.counts[:, 0].tolist() == [12, 0, 0, 0]


def test_what_is_sent_fits_the_published_schema():
    schema = json.loads((Path(__file__).parents[2] / "docs/schemas/report.json").read_text())
    (body,) = write_messages(STREAM, read(GOOD).deliveries[0].reports, {})
    jsonschema.validate(json.loads(body), schema)
    assert json.loads(body).items() >= GOOD.items()
