"""Serves the JSON API. The docstrings of its routes and models go into the OpenAPI document."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, Any, Literal, TypeVar

from fastapi import APIRouter, Depends, Path, Query, Request
from fastapi.security import HTTPBearer
from pydantic import BaseModel, ConfigDict, Field

from surveil.store.alerts import AlertFilter, Review
from surveil.web import models
from surveil.web.models import Page
from surveil.web.site import site_of

PREFIX = "/api/v1"
Item = TypeVar("Item")
Printable = Annotated[str, Field(pattern=r"^[^\x00]*$")]

# This only describes the token. It is checked before any route is reached.
_TOKEN = HTTPBearer(auto_error=False, scheme_name="token", description="The value of http.token.")
router = APIRouter(
    prefix=PREFIX,
    dependencies=[Depends(_TOKEN)],
    responses={
        "4XX": {"model": models.Problem, "description": "The request was refused."},
        503: {"model": models.Problem, "description": "The store is out of reach. Try again."},
    },
    generate_unique_id_function=lambda route: route.name,
)


class Paging(BaseModel):
    """A misspelt parameter is refused, as it would silently widen the answer."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)

    limit: int = Field(100, ge=1, le=500)
    """The most items on a page."""
    offset: int = Field(0, ge=0, le=10**9)
    """How many items to pass over."""

    @property
    def part(self) -> slice:
        return slice(self.offset, self.offset + self.limit)

    def page(self, request: Request, items: Sequence[Item], total: int) -> Page[Any]:
        """Returns the items as one page of ``total``, with the next page's address if any."""
        stop = self.part.stop
        more = site_of(request).address(request, offset=stop) if stop < total else None
        return Page(items=list(items), total=total, next=more)


class SeriesQuery(Paging):
    since: date | None = None
    """Begin with the period that holds this day."""
    until: date | None = None
    """End with the period that holds this day."""


class AlertsQuery(Paging):
    stream: list[str] = []
    open: bool | None = None
    kind: list[models.Kind] = []
    severity: list[models.Severity] = []
    review: list[Review] = []
    location: Printable | None = None
    """Alerts that have ever named this location id."""
    since: date | None = None
    """Alerts that were open on this day or later."""
    until: date | None = None
    """Alerts that opened on this day or earlier."""

    def filter(self) -> AlertFilter:
        return AlertFilter(
            streams=self.stream,
            open=self.open,
            kinds=self.kind,
            severities=self.severity,
            reviews=self.review,
            location=self.location,
            since=self.since,
            until=self.until,
        )


Paged = Annotated[Paging, Query()]


@router.get("/streams", tags=["streams"])
def list_streams(request: Request, paging: Paged) -> Page[models.StreamStatus]:
    """The streams, in the order of the configuration."""
    with site_of(request).reading() as reader:
        streams = list(reader.streams.values())
        return paging.page(request, [reader.status(s) for s in streams[paging.part]], len(streams))


@router.get("/streams/{name:path}/series", tags=["streams"])
def get_series(
    request: Request, name: str, asked: Annotated[SeriesQuery, Query()]
) -> Page[models.Point]:
    """The observed and expected total of each complete period, the oldest first."""
    with site_of(request).reading() as reader:
        stream = reader.stream(name)
        curves = reader.curves(stream)
        periods, period_of = curves.periods(), stream.calendar.period_of
        if asked.since:
            periods = range(max(periods.start, period_of(asked.since)), periods.stop)
        if asked.until:
            periods = range(periods.start, min(periods.stop, period_of(asked.until) + 1))
        return asked.page(request, curves.series(periods[asked.part]), len(periods))


@router.get("/streams/{name:path}/locations", tags=["streams"])
def list_locations(request: Request, name: str, paging: Paged) -> Page[models.Location]:
    """The stream's locations, in the order of its table."""
    with site_of(request).reading() as reader:
        geography = reader.stream(name).geography
    locations = [
        models.Location(
            location=geography.ids[column],
            name=geography.names[column],
            population=None if geography.population is None else geography.population[column],
        )
        for column in range(len(geography))[paging.part]
    ]
    return paging.page(request, locations, len(geography))


@router.get("/streams/{name:path}/scans", tags=["scans"])
def list_scans(request: Request, name: str, paging: Paged) -> Page[models.Scan]:
    """The stream's scans, the newest first."""
    with site_of(request).reading() as reader:
        stream = reader.stream(name)
        scans = reader.scans(stream, paging.limit, paging.offset)
        return paging.page(request, scans, reader.count_scans(stream))


@router.get("/streams/{name:path}/scans/{number}", tags=["scans"])
def get_scan(
    request: Request, name: str, number: Annotated[int, Path(ge=1, le=10**9)]
) -> models.Scan:
    """One scan, with each detector's clusters or its reason for being skipped."""
    with site_of(request).reading() as reader:
        return reader.scan(reader.stream(name), number)


@router.get("/streams/{name:path}/mutes", tags=["feedback"])
def list_mutes(request: Request, name: str, paging: Paged) -> Page[models.Mute]:
    """The mutes in force, the oldest first."""
    with site_of(request).reading() as reader:
        mutes = reader.mutes(reader.stream(name))
    return paging.page(request, mutes[paging.part], len(mutes))


@router.post("/streams/{name:path}/mutes", tags=["feedback"], status_code=204)
def mute(request: Request, name: str, muting: models.Muting) -> None:
    """Mutes locations, or the whole stream, for some days."""
    site_of(request).mute(name, muting)


class Unmuting(BaseModel):
    model_config = ConfigDict(extra="forbid")

    location: list[str] = []


@router.delete("/streams/{name:path}/mutes", tags=["feedback"], status_code=204)
def unmute(request: Request, name: str, asked: Annotated[Unmuting, Query()]) -> None:
    """Lifts the mutes of the locations named, or else all of the stream's."""
    site_of(request).unmute(name, asked.location or None)


# A name may hold slashes, so this route must follow the longer ones.
@router.get("/streams/{name:path}", tags=["streams"])
def get_stream(request: Request, name: str) -> models.StreamStatus:
    """The age of the stream's data, its last scan, open alerts and skipped detectors."""
    with site_of(request).reading() as reader:
        return reader.status(reader.stream(name))


@router.get("/alerts", tags=["alerts"])
def list_alerts(request: Request, asked: Annotated[AlertsQuery, Query()]) -> Page[models.Alert]:
    """Alerts, the one with the newest event first."""
    with site_of(request).reading() as reader:
        alerts = reader.alerts(asked.filter(), asked.limit, asked.offset)
        return asked.page(request, alerts, reader.count_alerts(asked.filter()))


@router.get("/alerts/{alert_id}", tags=["alerts"])
def get_alert(request: Request, alert_id: str) -> models.AlertInFull:
    """One alert, with all its events and feedback."""
    with site_of(request).reading() as reader:
        return reader.alert(alert_id)


@router.get("/alerts/{alert_id}/curve", tags=["alerts"])
def get_curve(request: Request, alert_id: str) -> models.Curve:
    """The epidemic curve of the alert's locations against the baseline, on today's data."""
    with site_of(request).reading() as reader:
        alert = reader.alert(alert_id)
        return reader.curves(reader.stream(alert.stream)).curve(alert)


@router.post("/alerts/{alert_id}/{action}", tags=["feedback"])
def respond(
    request: Request,
    alert_id: str,
    action: Literal["acknowledge", "confirm", "dismiss"],
    remark: models.Remark | None = None,
) -> models.AlertInFull:
    """Acknowledges the alert, confirms it as an outbreak, or dismisses it."""
    site_of(request).respond(alert_id, action, remark or models.Remark())
    return get_alert(request, alert_id)
