"""Tests the conversion between JSON messages and reports."""

import json
import re
from pathlib import Path
from typing import get_args

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveil.config.feeds import MessageField
from surveil.config.loader import models_in
from surveil.config.service import ServiceSettings
from surveil.config.streams import Stream, StreamSettings
from surveil.domain.geography import SINGLE_SERIES, Geography
from surveil.domain.versions import Versions
from surveil.ingest.messages import read_records, write_messages
from tests.ingest.feeding import NOW, records

ROOT = Path(__file__).parents[2]
SCHEMA = json.loads((ROOT / "docs/schemas/report.json").read_text())
PLACES = Geography(("A", "B"), ("A", "B"), np.array([[50.0, 7], [51, 8]]), spherical=True)
COUNT = {"location": "A", "date": "2024-03-04", "count": 7, "denominator": 20}
CASE = {"location": "A", "date": "2024-03-06", "case_id": "x-1", "value": 3, "category": "mild"}


def stream_with(geography=PLACES, **keys):
    return Stream(StreamSettings(name="s", period="week", **keys), geography)


STREAM = stream_with()
FEEDS = [
    (STREAM, COUNT),
    (STREAM, CASE),
    (stream_with(SINGLE_SERIES, counts="cumulative"), COUNT),
    (
        stream_with(counts="increment", strata=["age"]),
        COUNT | {"age": 5, "reported_at": "2024-03-12"},
    ),
    (STREAM, CASE | {"location": None, "lat": 50, "lon": 7}),
]
awkward = [
    "9999-12-31",
    "0001-01-01T00:00+23:59",
    "0000",
    "9999-W52",
    "\0",
    "1e999",
    "２０２４",
    "",
]
json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.sampled_from(awkward),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=3,
)


def read(*messages, stream=STREAM, fields=None):
    return read_records(records(messages), {"s": stream}, fields or {}, NOW)


def check_is_report_or_reject(stream, good, *messages):
    batch = read(*messages, good, stream=stream)
    assert sum(len(d.reports) for d in batch.deliveries) + len(batch.rejects) == len(messages) + 1
    assert all(r.cause.isprintable() and r.cause.endswith((".", "?")) for r in batch.rejects)
    assert batch.deliveries
    for group in batch.deliveries:
        timeline = stream.timeline(Versions.received(group.reports, NOW))
        counts = timeline.snapshot(stream.due_period(NOW), NOW).series.counts
        assert not (np.isinf(counts) | (counts < 0)).any()


@settings(max_examples=150)
@given(
    st.sampled_from(FEEDS),
    st.binary(),
    st.dictionaries(st.sampled_from([*get_args(MessageField), "age"]), json_values, max_size=2),
)
def test_any_bytes_give_a_report_or_a_named_refusal(feed, junk, changes):
    stream, good = feed
    check_is_report_or_reject(stream, good, junk, good | changes)


@pytest.mark.parametrize(("stream", "good"), FEEDS)
def test_awkward_texts_in_any_field_give_a_report_or_a_named_refusal(stream, good):
    fields = get_args(MessageField)
    check_is_report_or_reject(stream, good, *(good | {f: a} for f in fields for a in awkward))


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (COUNT | {"note": "x" * 65_536}, "over 65,536 bytes"),
        (b"[" * 30_000 + b"]" * 30_000, "not JSON"),
        (COUNT | {"count": 1_000_000_001}, "to 1,000,000,000"),
        (COUNT | {"count": 2.5}, "whole number"),
        (COUNT | {"count": "1.234"}, "whole number"),
        (COUNT | {"count": True}, "whole number"),
        (COUNT | {"location": "x" * 201}, "200 characters"),
    ],
    ids=range(7),
)
def test_a_message_past_a_limit_is_refused(message, cause):
    assert cause in read(message).rejects[0].cause


@given(st.permutations([10, 11, 12, 12]))
def test_the_newest_report_wins_in_any_order(days):
    batch = read(*(COUNT | {"count": d, "reported_at": f"2024-03-{d}"} for d in days))
    timeline = STREAM.timeline(Versions.received(batch.deliveries[0].reports, NOW))
    assert timeline.snapshot(STREAM.due_period(NOW), NOW).series.counts[0, 0] == 12


def test_fields_can_have_other_names():
    fields = {"case_id": "id", "value": "age"}
    (group,) = read({fields.get(k, k): v for k, v in CASE.items()}, fields=fields).deliveries
    assert group.reports.measures["value"].tolist() == [3]


def test_the_published_schema_describes_what_is_read_and_sent():
    assert set(SCHEMA["properties"]) == set(get_args(MessageField))
    (sent,) = write_messages(STREAM, read(COUNT).deliveries[0].reports, {})
    assert json.loads(sent) == {"stream": "s"} | COUNT
    valid = jsonschema.Draft202012Validator(SCHEMA).is_valid
    good = [*(message for _, message in FEEDS), {"case_id": 1, "withdrawn": True}]
    assert all(valid({"stream": "s"} | message) for message in good)
    assert not any(valid({"stream": "s"} | m) for m in ({"case_id": 1}, {"date": "2024-03-04"}))


def keys_of(model, prefix=""):
    for name, field in model.model_fields.items():
        yield prefix + name
        for inner in models_in(field.annotation):
            yield from keys_of(inner, f"{prefix}{name}.")


def test_refusals_and_notices_advise_only_keys_that_exist():
    keys = {*keys_of(ServiceSettings), *keys_of(StreamSettings)}
    files = ["formats/tables/*.py", "ingest/messag*.py", "ingest/folder.py", "domain/*.py"]
    files += ["store/reports.py", "ingest/writer.py", "operations/resend.py", "cli/load.py"]
    sources = (path.read_text() for each in files for path in (ROOT / "surveil").glob(each))
    advised = set(re.findall(r"(?<!`)`([a-z_]+(?:\.[a-z_]+)?)[\w.{}]*`(?!`)", "".join(sources)))
    assert len(advised) > 15
    assert advised <= keys
