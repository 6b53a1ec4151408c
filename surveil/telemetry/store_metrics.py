"""Reads metrics from the store, so that they agree with the alerts and the web pages."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from surveil.alerts.small_counts import hide_outcome
from surveil.alerts.wording import locations_by_excess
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
"""A metric, the values of its labels, and the value of that series."""

_SECONDS_PER_DAY = 86_400
# Only this many open cluster alerts get a series each, the rarest first.
_MAX_ALERT_SERIES = 200


def readings(
    store: Store,
    settings: ServiceSettings,
    streams: Mapping[str, Stream],
    sinks: Sequence[str],
    now: int,
) -> Iterator[Reading]:
    """Yields the present value of each stored metric: for the outbox, streams and alerts."""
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
        yield from _settings_readings(stream)
        calendar, scan = stream.calendar, last_scans.get(name)
        if day := newest.get(name):
            end = calendar.end(calendar.period_of(date.fromordinal(day)))
            yield catalogue.DATA_AGE, (name,), max(0, now - end) / SECOND
        yield catalogue.LAST_SCAN, (name,), scan.checked_at / SECOND if scan else 0
        threshold = settings.small_counts.threshold(name)
        if scan:
            yield from _scan_readings(stream, hide_outcome(stream, scan.outcome, threshold))
        first = year_ago[calendar] - stream.settings.lag
        yield catalogue.LAST_YEAR, (name,), sum(period > first for period in openings[name])
        for kind in LABEL_VALUES["kind"]:
            yield catalogue.OPEN_ALERTS, (name, kind), sum(a["kind"] == kind for a in alerts[name])
        clusters += [(stream, a, threshold) for a in alerts[name] if a["kind"] == "cluster"]
    clusters.sort(key=lambda each: -_recurrence(each[0], each[1]["told"]))
    for stream, alert, threshold in clusters[:_MAX_ALERT_SERIES]:
        recurrence = math.nan if threshold else _recurrence(stream, alert["told"])
        yield catalogue.ALERT, _alert_labels(stream, alert, threshold), recurrence


def _settings_readings(stream: Stream) -> Iterator[Reading]:
    """Yields the metrics that show a stream's settings: period length, threshold and budget."""
    labels, settings = (stream.name,), stream.settings
    yield catalogue.PERIOD, labels, stream.calendar.days * _SECONDS_PER_DAY
    yield catalogue.THRESHOLD, labels, threshold_days(stream) * _SECONDS_PER_DAY
    if not settings.p_value and not settings.recurrence_days:
        yield catalogue.BUDGET, labels, settings.alerts_per_year


def _scan_readings(stream: Stream, outcome: Mapping[str, Any]) -> Iterator[Reading]:
    """Yields the metrics of a stream's last scan: its totals, and each detector's result."""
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
    """Returns an alert's labels: stream, id, severity, place, start, latitude and longitude.

    The place names the worst location first, unless a small-count ``threshold`` applies.
    """
    figures, geography = alert["told"], stream.geography
    locations = figures["locations"] if threshold else locations_by_excess(figures)
    columns = [geography.index[i] for i in locations if i in geography.index]
    place = "the whole region"
    if 0 < len(columns) < len(geography):
        place = geography.names[columns[0]]
        if len(columns) > 1:
            place += f" +{len(columns) - 1}"
    labels = (stream.name, alert["id"], figures["severity"], place, figures["start"])
    return *labels, *_centre(geography, columns)


def _recurrence(stream: Stream, cluster: Mapping[str, Any]) -> float:
    """Returns, in seconds, the cluster's recurrence interval that the stream's threshold applies
    to.
    """
    fixed = stream.settings.p_value or stream.settings.recurrence_days
    by_history = None if fixed else cluster.get("history_recurrence_days")
    days: float = by_history or cluster.get("recurrence_days") or 0
    return days * _SECONDS_PER_DAY


def _centre(geography: Geography, columns: list[int]) -> tuple[str, str]:
    """Returns the mean latitude and longitude of the locations, or empty texts if there are none.

    The longitudes are averaged round the circle, so that the 180th meridian does no harm.
    """
    if geography.coordinates is None or not geography.spherical or not columns:
        return "", ""
    latitudes, longitudes = geography.coordinates[columns].T
    longitude = math.degrees(np.angle(np.exp(1j * np.radians(longitudes)).sum()))
    return f"{latitudes.mean():.3f}", f"{longitude:.3f}"
