"""Count reports as JSON messages, in both directions."""

import math
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import orjson

from surveil.config.streams import Stream
from surveil.domain.errors import InputError, quoted
from surveil.domain.geography import SINGLE_SERIES, WHOLE_REGION
from surveil.domain.periods import check_plausible, to_datetime
from surveil.domain.reports import COUNT_MEASURES, MAX_COUNT, NO_TIME, Reports
from surveil.ingest.batches import Batch, Delivery, Reject

MAX_MESSAGE_BYTES = 65_536
_FIELDS = ("stream", "location", "date", "count", "reported_at", *COUNT_MEASURES)
_DAY = 86_400_000_000


def read_records(
    records: Iterable[Any], streams: Mapping[str, Stream], fields: Mapping[Any, str], now: int
) -> Batch:
    """Each Kafka record becomes a report, a reject with its cause, or a counted tombstone."""
    batch, keys = Batch(), [fields.get(name, name) for name in _FIELDS]
    rows: dict[str, list[tuple[Any, ...]]] = {}
    for record in records:
        if record.value is None:
            batch.tombstones += 1
            continue
        try:
            name, row = _read(record.value, streams, keys, now)
        except InputError as cause:
            origin = {key: getattr(record, key) for key in ("topic", "partition", "offset")}
            batch.rejects.append(Reject(origin, str(cause), record.value))
            continue
        stamp = record.timestamp * 1000 if 0 < (record.timestamp or 0) < 2**52 else now
        rows.setdefault(name, []).append((*row, stamp, record.offset))
    for name, table in rows.items():
        places, day, count, reported, *measures, stamps, offsets = zip(*table, strict=True)
        ids: dict[str, int] = {}
        location = np.array([ids.setdefault(place, len(ids)) for place in places])
        reports = Reports(
            tuple(ids),
            location,
            np.array(day),
            np.zeros_like(location),
            np.array(count),
            np.array(reported),
            dict(zip(COUNT_MEASURES, map(np.array, measures), strict=True)),
        )
        batch.deliveries.append(Delivery(name, reports, np.array(stamps), np.array(offsets)))
    return batch


def write_messages(stream: Stream, reports: Reports, fields: Mapping[Any, str]) -> Iterator[bytes]:
    calendar = stream.calendar
    for i in range(len(reports)):
        day = date.fromordinal(int(reports.day[i]))
        if stream.settings.dates == "end":
            day = calendar.last_day(calendar.period_of(day))
        message = {
            "stream": stream.name,
            "location": reports.location_ids[reports.location[i]],
            "date": day,
            "count": None if np.isnan(reports.count[i]) else int(reports.count[i]),
        } | {name: float(values[i]) for name, values in reports.measures.items()}
        if reports.reported_at[i] != NO_TIME:
            message["reported_at"] = to_datetime(reports.reported_at[i])
        yield orjson.dumps({fields.get(key, key): value for key, value in message.items()})


def _read(
    value: bytes, streams: Mapping[str, Stream], keys: list[str], now: int
) -> tuple[str, tuple[Any, ...]]:
    if len(value) > MAX_MESSAGE_BYTES:
        raise InputError(f"the message is over {MAX_MESSAGE_BYTES:,} bytes.")
    try:
        message = orjson.loads(value)
    except orjson.JSONDecodeError as error:
        raise InputError(f"the message is not JSON: {error.msg}.") from None
    if not isinstance(message, dict):
        raise InputError("the message must be one JSON object.")
    name, location, day, count, reported, denominator, expected = map(message.get, keys)
    if not isinstance(name, str) or name not in streams:
        raise InputError(f"{keys[0]} {quoted(name)} is not a configured stream.")
    stream = streams[name]
    if stream.geography is SINGLE_SERIES and location is None:
        location = WHOLE_REGION
    if type(location) not in (str, int) or not isinstance(day, str) or keys[3] not in message:
        raise InputError(f"a report needs {keys[1]} and {keys[2]} as text, and {keys[3]}.")
    location = str(location)
    if stream.geography is not SINGLE_SERIES:
        location = stream.geography.match(location)
    reported = NO_TIME if reported is None else stream.calendar.parse_instant(str(reported))
    if reported > now + _DAY:
        raise InputError(f"{keys[4]} is in the future. Check the sender's clock.")
    number = _number(keys[3], count)
    if number % 1 > 0:
        raise InputError(f"{keys[3]} must be a whole number, not {number}.")
    measures = _number(keys[5], denominator, 1e12), _number(keys[6], expected)
    return name, (location, _day(stream, day[:64], now // 60_000_000), number, reported, *measures)


@lru_cache(maxsize=65_536)
def _day(stream: Stream, text: str, minute: int) -> int:
    day = stream.calendar.parse(text, stream.settings.dates)
    check_plausible(day, stream.calendar.date_at(minute * 60_000_000))
    return day.toordinal()


def _number(key: str, value: Any, most: float = MAX_COUNT) -> float:
    if value is None:
        return math.nan
    if type(value) not in (int, float) or not 0 <= value <= most:
        raise InputError(
            f"{key} must be a number from 0 to {most:,.0f}, or null if it is missing or "
            f"suppressed, not {quoted(value)}."
        )
    return float(value)
