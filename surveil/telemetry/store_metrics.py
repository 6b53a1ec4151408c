"""The metrics that are read from the store, so that they agree with the alerts and the pages."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from surveil.alerts.small_counts import hide_outcome
from surveil.alerts.wording import worst_first
from surveil.config.service import ServiceSettings
from surveil.config.streams import Stream
from surveil.detection.budget import threshold_days
from surveil.domain.geography import Geography
from surveil.domain.periods import SECOND
from surveil.store import outbox, scans, tallies
from surveil.store.database import Store
from surveil.telemetry import catalogue
from surveil.telemetry.catalogue import LABEL_VALUES, Metric

Reading = tuple[Metric, tuple[str, ...], float]

_DAY = 86_400
_MOST_ALERTS = 200


def readings(
    store: Store,
    settings: ServiceSettings,
    streams: Mapping[str, Stream],
    sinks: Sequence[str],
    now: int,
) -> Iterator[Reading]:
    calendars = {stream.calendar for stream in streams.values()}
    year_ago = {c: c.last_complete(now) - round(c.per_year) for c in calendars}
    since = {c.name: period - 1 - 365 for c, period in year_ago.items()}
    with store.reading() as connection:
        depths, last_scans = outbox.depths(connection), scans.last_scans(connection)
        oldest = outbox.oldest(connection)
        newest, alerts = tallies.newest_days(connection), tallies.open_alerts(connection)
        openings = tallies.opening_periods(connection, since)
    for sink, depth in (dict.fromkeys(sinks, 0) | depths).items():
        yield catalogue.OUTBOX, (sink,), depth
        yield catalogue.OUTBOX_AGE, (sink,), max(0, now - (oldest.get(sink) or now)) / SECOND
    clusters = []
    for name, stream in streams.items():
        yield from _of_settings(stream)
        calendar, scan = stream.calendar, last_scans.get(name)
        if day := newest.get(name):
            end = calendar.end(calendar.period_of(date.fromordinal(day)))
            yield catalogue.DATA_AGE, (name,), max(0, now - end) / SECOND
        yield catalogue.LAST_SCAN, (name,), scan.checked_at / SECOND if scan else 0
        threshold = settings.small_counts.threshold(name)
        if scan:
            yield from _of_scan(stream, hide_outcome(stream, scan.outcome, threshold))
        first = year_ago[calendar] - stream.settings.lag
        yield catalogue.LAST_YEAR, (name,), sum(period > first for period in openings[name])
        for kind in LABEL_VALUES["kind"]:
            yield catalogue.OPEN_ALERTS, (name, kind), sum(a["kind"] == kind for a in alerts[name])
        clusters += [(stream, a, threshold) for a in alerts[name] if a["kind"] == "cluster"]
    clusters.sort(key=lambda each: -_recurrence(each[0], each[1]["told"]))
    for stream, alert, threshold in clusters[:_MOST_ALERTS]:
        recurrence = math.nan if threshold else _recurrence(stream, alert["told"])
        yield catalogue.ALERT, _alert_labels(stream, alert, threshold), recurrence


def _of_settings(stream: Stream) -> Iterator[Reading]:
    labels, settings = (stream.name,), stream.settings
    yield catalogue.PERIOD, labels, stream.calendar.days * _DAY
    yield catalogue.THRESHOLD, labels, threshold_days(stream) * _DAY
    if not settings.p_value and not settings.recurrence_days:
        yield catalogue.BUDGET, labels, settings.alerts_per_year


def _of_scan(stream: Stream, outcome: Mapping[str, Any]) -> Iterator[Reading]:
    for metric, key in ((catalogue.OBSERVED, "observed"), (catalogue.EXPECTED, "expected")):
        if outcome[key] is not None:
            yield metric, (stream.name,), outcome[key]
    for result in outcome["results"]:
        labels, best = (stream.name, result["detector"]), (result["clusters"] or [{"score": 0}])[0]
        yield catalogue.SKIPPED, labels, result["status"] == "skipped"
        if best["score"] is not None:
            yield catalogue.BEST_SCORE, labels, best["score"]
            yield catalogue.BEST_RECURRENCE, labels, _recurrence(stream, best)
        if (probability := result.get("details", {}).get("probability")) is not None:
            yield catalogue.PROBABILITY, labels, probability


def _alert_labels(stream: Stream, alert: Mapping[str, Any], threshold: int) -> tuple[str, ...]:
    told, geography = alert["told"], stream.geography
    locations = told["locations"] if threshold else worst_first(told)
    columns = [geography.index[i] for i in locations if i in geography.index]
    place = "the whole region"
    if 0 < len(columns) < len(geography):
        place = geography.names[columns[0]] + f" +{len(columns) - 1}" * (len(columns) > 1)
    labels = (stream.name, alert["id"], told["severity"], place, told["start"])
    return *labels, *_centre(geography, columns)


def _recurrence(stream: Stream, cluster: Mapping[str, Any]) -> float:
    """In seconds: the interval that the stream's threshold applies to."""
    fixed = stream.settings.p_value or stream.settings.recurrence_days
    by_history = None if fixed else cluster.get("history_recurrence_days")
    days: float = by_history or cluster.get("recurrence_days") or 0
    return days * _DAY


def _centre(geography: Geography, columns: list[int]) -> tuple[str, str]:
    """Latitude and longitude. The mean is taken round the circle, for the 180th meridian."""
    if geography.coordinates is None or not geography.spherical or not columns:
        return "", ""
    latitudes, longitudes = geography.coordinates[columns].T
    longitude = math.degrees(np.angle(np.exp(1j * np.radians(longitudes)).sum()))
    return f"{latitudes.mean():.3f}", f"{longitude:.3f}"
