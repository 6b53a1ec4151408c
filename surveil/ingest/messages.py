"""Converts between JSON messages and reports of counts or cases, in both directions."""

import codecs
import math
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import Any, get_args

import numpy as np
import orjson

from surveil.config.feeds import MessageField
from surveil.config.streams import Stream
from surveil.domain.errors import InputError, quoted
from surveil.domain.feeds import FeedRules, ReportKind
from surveil.domain.periods import MOST_AHEAD, to_datetime
from surveil.domain.reports import (
    MEASURES,
    NO_DAY,
    NO_TIME,
    Reports,
    count_part,
    part_key,
)
from surveil.formats.tables.headers import names_all_strata
from surveil.formats.tables.numbers import is_absent
from surveil.ingest import message_values as values
from surveil.ingest.batches import Batch, Reject, ReportGroup

# A longer message is rejected without being parsed.
MAX_MESSAGE_BYTES = 65_536

Row = tuple[Any, ...]
"""A report's location, day, part, count and report time, then the measures of its kind."""


def read_records(
    records: Iterable[Any], streams: Mapping[str, Stream], fields: Mapping[Any, str], now: int
) -> Batch:
    """Decodes Kafka records into a batch, which has no positions yet.

    Each record becomes a report, a reject with its cause, or a counted tombstone. ``fields`` maps
    surveil's field names to the names that the messages use.
    """
    batch, keys = Batch(), {name: fields.get(name, name) for name in get_args(MessageField)}
    readers: dict[str, _Reader] = {}
    rows: dict[tuple[str, ReportKind], list[Row]] = {}
    for record in records:
        if record.value is None:
            batch.tombstones += 1
            continue
        stamp, name = stamp_of(record, now), None
        try:
            message = _parse_json(record.value)
            name = _stream_name(message, keys["stream"], streams)
            if name not in readers:
                readers[name] = _Reader(streams[name], keys, now)
            kind, row = readers[name].read(message)
        except InputError as cause:
            batch.rejects.append(Reject.of_record(record, str(cause), name, stamp))
        else:
            rows.setdefault((name, kind), []).append((*row, stamp, record))
    batch.deliveries = [_report_group(name, kind, table) for (name, kind), table in rows.items()]
    return batch


def stamp_of(record: Any, now: int) -> int:
    """Returns the record's timestamp in microseconds, or ``now`` if that is missing or far ahead.

    A timestamp far in the future would outrank every later correction.
    """
    stamp: int = (record.timestamp or 0) * 1000
    return stamp if 0 < stamp <= now + MOST_AHEAD else now


def write_messages(stream: Stream, reports: Reports, fields: Mapping[Any, str]) -> Iterator[bytes]:
    """Yields JSON messages that read back as these reports.

    Counts come oldest period first. Cases keep their order, because the order decides between a
    case's rows that have no report time.
    """
    calendar, cases = stream.calendar, reports.kind == "cases"
    for i in range(len(reports)) if cases else np.argsort(reports.day, stable=True):
        day, count = date.fromordinal(int(reports.day[i])), reports.count[i]
        if stream.settings.dates == "end" and not cases:
            day = calendar.last_day(calendar.period_of(day))
        location = reports.location_ids[reports.location[i]]
        message: dict[str, Any] = {"stream": stream.name, "location": location, "date": day}
        if not cases:
            message["count"] = None if np.isnan(count) else int(count)
        elif not count:
            message["withdrawn"] = True
        for name, column in reports.measures.items():
            if not math.isnan(value := float(column[i])):
                message[name] = reports.categories[int(value)] if name == "category" else value
        if reports.reported_at[i] != NO_TIME:
            message["reported_at"] = to_datetime(reports.reported_at[i])
        message |= {name: texts[i] for name, texts in reports.labels.items()}
        yield orjson.dumps({fields.get(key, key): value for key, value in message.items()})


def _parse_json(value: bytes) -> dict[str, Any]:
    if len(value) > MAX_MESSAGE_BYTES:
        raise InputError(f"the message is over {MAX_MESSAGE_BYTES:,} bytes. Send one report each.")
    try:
        message = orjson.loads(value.removeprefix(codecs.BOM_UTF8))
    except orjson.JSONDecodeError as error:
        raise InputError(f"the message is not JSON in UTF-8: {error.msg}.") from None
    if not isinstance(message, dict):
        raise InputError("the message must be one JSON object. Send one report each.")
    return message


def _stream_name(message: dict[str, Any], key: str, streams: Mapping[str, Stream]) -> str:
    """Returns the configured stream that the message names, or raises InputError."""
    name = message.get(key)
    if type(name) is not str:
        raise InputError(
            f"{key} is missing or not text. Give it, or name its field in `kafka.fields`."
        )
    if name not in streams:
        raise InputError(f"{key} {quoted(name)} is not configured. Add it to `streams`.")
    return name


class _Reader:
    """A reader validates the messages of one stream, and turns each into a ``Row``."""

    def __init__(self, stream: Stream, keys: Mapping[str, str], now: int) -> None:
        self._stream, self._keys, self._now = stream, keys, now
        self._rules: FeedRules = stream.feed_rules

    def read(self, message: dict[str, Any]) -> tuple[ReportKind, Row]:
        """Returns the message's kind (counts or cases) and its row, or raises InputError."""
        keys, wanted = self._keys, self._rules.reports
        case = message.get(keys["case_id"]) is not None
        if case and wanted == "counts":
            raise InputError(
                f"the message has {keys['case_id']}, but the stream takes counts. "
                "Send cases to a stream whose `reports` is cases."
            )
        if case:
            return "cases", self._case(message)
        if wanted == "cases":
            raise InputError(f"the stream takes cases, and each needs its {keys['case_id']}.")
        if keys["count"] not in message:
            raise InputError(f"a report needs {keys['count']}, or for one case {keys['case_id']}.")
        return "counts", self._count(message)

    def _count(self, message: dict[str, Any]) -> Row:
        """Returns the row for a message that reports a count."""
        stream, keys, get = self._stream, self._keys, message.get
        increment, part = self._rules.counts == "increment", 0
        reported = values.report_time(
            stream, keys["reported_at"], get(keys["reported_at"]), self._now
        )
        if increment and reported == NO_TIME:
            raise InputError(
                f"`counts` is increment, but the message has no {keys['reported_at']}, without "
                "which a repeat cannot be told from a further increment. Add it."
            )
        if increment or self._rules.strata:
            strata = [self._stratum(name, get(name)) for name in self._rules.strata]
            part = count_part(strata, reported if increment else None)
        count, denominator, expected = keys["count"], keys["denominator"], keys["expected"]
        return (
            values.location(stream, keys["location"], get(keys["location"])),
            values.day(stream, keys["date"], get(keys["date"]), self._now),
            part,
            values.number(count, get(count), "increment" if increment else "count"),
            reported,
            values.number(denominator, get(denominator), "real" if increment else "amount"),
            values.number(expected, get(expected), "real" if increment else "amount"),
        )

    def _stratum(self, name: str, value: Any) -> str:
        """Returns a stratum field's value. A missing value or a total over strata is refused."""
        if value is None:
            raise InputError(f'`strata` names {name}, which is missing. Give it, or "unknown".')
        stratum = values.text(name, value)
        if names_all_strata(stratum):
            raise InputError(
                f"{name} is {quoted(stratum)}, which would count its parts twice. "
                "Send the parts alone, or take the field out of `strata`."
            )
        return stratum

    def _case(self, message: dict[str, Any]) -> Row:
        """Returns the row for a message that reports or withdraws one case."""
        stream, keys = self._stream, self._keys

        def field(name: str) -> tuple[str, Any]:
            return keys[name], message.get(keys[name])

        def point(first: str, second: str) -> tuple[float, float]:
            names = keys[first], keys[second]
            given = message.get(names[0]), message.get(names[1])
            return values.point(names, given, degrees=first == "lat")

        case_id = values.text(*field("case_id"))
        if is_absent(case_id) and case_id.lower() != "x":
            raise InputError(f"{keys['case_id']} is empty or a placeholder. Give the case an id.")
        part = part_key(case_id)
        reported = values.report_time(stream, *field("reported_at"), self._now)
        if values.flag(*field("withdrawn")) == 1:
            nothing = ("" if name == "category" else math.nan for name in MEASURES["cases"])
            return stream.geography.ids[0], NO_DAY, part, 0.0, reported, *nothing
        if field("count")[1] not in (None, 1):
            raise InputError(
                f"the message has both {keys['case_id']} and {keys['count']}. "
                f"Send one case a message, and take one back with {keys['withdrawn']}."
            )
        degrees, plane = point("lat", "lon"), point("x", "y")
        key, place = field("location")
        own = degrees if stream.geography.spherical else plane
        if place is None and stream.geography.coordinates is not None and not math.isnan(own[0]):
            place = stream.geography.nearest(*own)
        return (
            values.location(stream, key, place),
            values.day(stream, *field("date"), self._now, case=True),
            part,
            1.0,
            reported,
            values.number(*field("value"), "real"),
            values.category(stream, *field("category")),
            values.flag(*field("outcome")),
            *degrees,
            *plane,
        )


def _report_group(name: str, kind: ReportKind, rows: list[Row]) -> ReportGroup:
    """Turns one stream's rows, each followed by its stamp and its record, into columns."""
    places, day, part, count, reported, *columns, stamps, records = zip(*rows, strict=True)
    ids: dict[str, int] = {}
    location = np.array([ids.setdefault(place, len(ids)) for place in places])
    given: dict[str, Any] = dict(zip(MEASURES[kind], columns, strict=True))
    categories: dict[str, int] = {}
    if kind == "cases":
        given["category"] = [
            categories.setdefault(text, len(categories)) if text else math.nan
            for text in given["category"]
        ]
    measures = {measure: np.array(column, dtype=float) for measure, column in given.items()}
    reports = Reports(
        tuple(ids),
        location,
        np.array(day),
        np.array(part),
        np.array(count),
        np.array(reported),
        {measure: column for measure, column in measures.items() if not np.isnan(column).all()},
        tuple(categories),
        kind,
    )
    offsets = np.array([record.offset for record in records])
    return ReportGroup(name, reports, np.array(stamps), offsets, records)
