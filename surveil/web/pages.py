"""Serves the HTML pages: the overview, a stream, the list of alerts and an alert."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Request
from starlette.responses import Response

from surveil.alerts.severity import SEVERITIES
from surveil.config.streams import Stream
from surveil.domain.findings import clusters_in
from surveil.domain.periods import to_datetime, to_instant
from surveil.formats.sheets import sheet_bytes
from surveil.store.alerts import AlertFilter, Review
from surveil.web import models
from surveil.web.charts import draw_chart
from surveil.web.curves import days_of
from surveil.web.maps import RATIO_STEPS, draw_map
from surveil.web.reader import Reader
from surveil.web.rendering import render
from surveil.web.site import site_of

router = APIRouter(include_in_schema=False)
PageNumber = Annotated[int, Query(ge=1, le=10**6)]

_CHART_PERIODS = {"day": 120, "week": 104, "month": 60, "year": 30}
"""How many periods a stream's chart shows. The overview shows half as many."""
_STREAMS_A_PAGE, _ALERTS_A_PAGE, _MEMBERS_A_PAGE = 24, 30, 20
_URGENT_ALERTS = 8
"""How many open alerts the overview lists."""
_RANKED_ALERTS = 200
"""How many of the newest open alerts are ranked by urgency to fill that list."""
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 0.1, 0.5
"""A curve agrees with its alert if their expected cases are within either tolerance."""
_SHEET_TYPES = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


@dataclass(frozen=True)
class Pager:
    """A pager selects page ``asked`` of ``total`` items, or the last page if there are fewer."""

    asked: int
    size: int
    total: int

    @property
    def last(self) -> int:
        return max(math.ceil(self.total / self.size), 1)

    @property
    def number(self) -> int:
        return min(self.asked, self.last)

    @property
    def part(self) -> slice:
        return slice((self.number - 1) * self.size, self.number * self.size)


@router.get("/")
def overview(request: Request, page: PageNumber = 1) -> Response:
    """Shows the most urgent open alerts and a card for each stream, those with alerts first."""
    with site_of(request).reading() as reader:
        streams = sorted(reader.streams.values(), key=lambda each: not reader.open_alerts(each))
        pager = Pager(page, _STREAMS_A_PAGE, len(streams))
        opened = reader.alerts(AlertFilter(open=True), _RANKED_ALERTS)
        cards = [
            (reader.status(s), draw_chart(reader.curves(s).scanned_series(_chart_length(s) // 2)))
            for s in streams[pager.part]
        ]
        return render(
            request,
            "overview.html",
            **_common_values(reader),
            alerts=sorted(opened, key=_urgency)[:_URGENT_ALERTS],
            open_alerts=sum(reader.open_alerts(stream) for stream in streams),
            unreviewed=reader.count_alerts(AlertFilter(open=True, reviews=["new"])),
            cards=cards,
            pager=pager,
        )


@router.get("/streams/{name:path}")
def stream_page(request: Request, name: str, until: date | None = None) -> Response:
    """Shows a stream's chart up to the day ``until``, with its alerts, last scan and mutes."""
    with site_of(request).reading() as reader:
        stream = reader.stream(name)
        calendar, known = stream.calendar, reader.curves(stream).periods()
        periods = _periods_to_chart(reader, stream, until)
        points = reader.curves(stream).series(periods)
        # At the present end, alerts of the days after the last complete period belong too.
        later = calendar.last_day(periods.stop + _chart_length(stream) - 1)
        only = AlertFilter(
            [name],
            since=points[0].start if points else None,
            until=calendar.first_day(periods.stop) if periods.stop < known.stop else None,
        )
        alerts = sorted(reader.alerts(only, _ALERTS_A_PAGE), key=lambda a: a.status != "open")
        today = calendar.date_at(reader.now)
        spans = [
            (reader.first_day(a), today if a.status == "open" else days_of(a.latest)[1])
            for a in alerts
        ]
        return render(
            request,
            "stream.html",
            **_common_values(reader),
            stream=stream,
            status=reader.status(stream),
            points=points,
            chart=draw_chart(points, spans=spans, rounded_to=reader.threshold(stream)),
            earlier=calendar.last_day(periods.start - 1) if periods.start > known.start else None,
            later=later if periods.stop < known.stop else None,
            alerts=alerts,
            alerts_in_all=reader.count_alerts(only),
            scan=next(iter(reader.scans(stream, 1)), None),
            mutes=_group_mutes(reader.mutes(stream)),
        )


@dataclass(frozen=True)
class AlertChoice:
    """Holds the fields of the form that filters the list of alerts. An empty field allows all."""

    stream: str = ""
    status: Literal["", "open", "closed"] = ""
    severity: Literal[""] | models.Severity = ""
    review: Literal[""] | Review = ""
    kind: Literal[""] | models.Kind = ""

    def filter(self) -> AlertFilter:
        streams, severities, reviews, kinds = (
            [value] if value else []
            for value in (self.stream, self.severity, self.review, self.kind)
        )
        opened = self.status == "open" if self.status else None
        return AlertFilter(streams, opened, kinds, severities, reviews)


@router.get("/alerts")
def alerts_page(
    request: Request, chosen: Annotated[AlertChoice, Depends()], page: PageNumber = 1
) -> Response:
    with site_of(request).reading() as reader:
        pager = Pager(page, _ALERTS_A_PAGE, reader.count_alerts(chosen.filter()))
        alerts = reader.alerts(chosen.filter(), pager.size, pager.part.start)
        return render(
            request,
            "alerts.html",
            **_common_values(reader),
            alerts=alerts,
            chosen=chosen,
            pager=pager,
        )


@router.get("/alerts.{ending}")
def export(
    request: Request, ending: Literal["csv", "xlsx"], chosen: Annotated[AlertChoice, Depends()]
) -> Response:
    """Sends the alerts that pass the list's filter as a CSV or Excel file."""
    with site_of(request).reading() as reader:
        sheets = reader.sheets(chosen.filter())
    name = f"alerts.{ending}"
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(sheet_bytes(Path(name), sheets), 200, headers, _SHEET_TYPES[ending])


@router.get("/alerts/{alert_id}")
def alert_page(request: Request, alert_id: str, page: PageNumber = 1) -> Response:
    """Shows an alert's epidemic curve, map, locations, history and mutes."""
    with site_of(request).reading() as reader:
        alert = reader.alert(alert_id)
        stream = reader.stream(alert.stream)
        curves = reader.curves(stream)
        members, curve = curves.members(alert), curves.curve(alert)
        named = {
            i for event in alert.events for each in clusters_in(event) for i in each["locations"]
        }
        places = set(alert.latest["locations"])
        mutes = [
            m
            for m in reader.mutes(stream)
            if not m.location or stream.geography.renamed(m.location) in places
        ]
        of_rejects = alert.latest["detectors"] == ["rejects"]
        pager = Pager(page, _MEMBERS_A_PAGE, len(members))
        return render(
            request,
            "alert.html",
            **_common_values(reader),
            stream=stream,
            alert=alert,
            of_rejects=of_rejects,
            began=reader.first_day(alert),
            curve=curve,
            differing=_expected_if_different(alert, curve),
            chart=draw_chart(curve.points, days_of(alert.latest), rounded_to=curve.rounded_to),
            map=draw_map(stream.geography, members, sorted(named)),
            ratio_steps=RATIO_STEPS,
            members=members,
            further=clusters_in(alert.latest)[1:],
            pager=pager,
            history=_history(stream, alert),
            mutes=_group_mutes(mutes),
        )


@router.get("/api/v1")
@router.get("/api/v1/")
def api_page(request: Request) -> Response:
    return render(request, "api.html", document=request.app.openapi())


def _common_values(reader: Reader) -> dict[str, Any]:
    return {"streams": reader.streams, "now": to_datetime(reader.now)}


def _chart_length(stream: Stream) -> int:
    return _CHART_PERIODS[stream.calendar.unit]


def _periods_to_chart(reader: Reader, stream: Stream, until: date | None) -> range:
    """Returns the periods of a stream's chart, which ends with the day ``until`` if given.

    By default the chart ends now, but at most a quarter of its length after the newest report, so
    that a stream whose reports stopped long ago still shows data.
    """
    known, length = reader.curves(stream).periods(), _chart_length(stream)
    stop = (reader.newest_period(stream) or 0) + length // 4
    if until:
        stop = stream.calendar.period_of(until) + 1
    stop = min(max(stop, known.start + length), known.stop)
    return range(max(stop - length, known.start), stop)


def _urgency(alert: models.Alert) -> tuple[bool, bool, int]:
    """Returns a sort key: unreviewed alerts come first and dismissed last, each by severity."""
    return alert.review == "dismissed", alert.review != "new", -SEVERITIES.index(alert.severity)


def _expected_if_different(alert: models.Alert, curve: models.Curve) -> float | None:
    """Returns the curve's expected cases in the alert's window, if far from the alert's figure."""
    start, end = days_of(alert.latest)
    values = [point.expected for point in curve.points if start <= point.end and point.start <= end]
    of_counts = "were expected" in alert.latest["summary"]
    if curve.rounded_to or not of_counts or not values or None in values:
        return None
    total = sum(value or 0 for value in values)
    agrees = math.isclose(
        total, alert.latest["expected"], rel_tol=_RELATIVE_TOLERANCE, abs_tol=_ABSOLUTE_TOLERANCE
    )
    return None if agrees else total


def _group_mutes(mutes: Sequence[models.Mute]) -> list[list[models.Mute]]:
    """Groups the mutes that were set together."""
    groups: dict[object, list[models.Mute]] = {}
    for mute in mutes:
        key = mute.since, mute.until, mute.author, mute.note, mute.location is None
        groups.setdefault(key, []).append(mute)
    return list(groups.values())


def _history(stream: Stream, alert: models.AlertInFull) -> list[dict[str, Any] | models.Feedback]:
    """Returns an alert's events and feedback, the newest first.

    An event has a date but no time, and counts as earlier than the feedback of the same day.
    """
    dated: list[tuple[date, dict[str, Any] | models.Feedback]]
    dated = [(date.fromisoformat(event["as_of"]), event) for event in alert.events]
    dated += [(stream.calendar.date_at(to_instant(each.at)), each) for each in alert.feedback]
    return [entry for _, entry in sorted(dated, key=lambda pair: pair[0])][::-1]
