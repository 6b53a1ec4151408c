"""Defines the API's requests and responses. The pages are drawn from the same values.

The docstrings of these classes and of their fields go into the OpenAPI document.
"""

from datetime import date, datetime
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from surveil.store.alerts import Review
from surveil.store.feedback import LONGEST_AUTHOR, LONGEST_MUTE_DAYS, LONGEST_NOTE, Action

Item = TypeVar("Item")
Count = int | float | None
Kind = Literal["cluster", "data_quality"]
Severity = Literal["low", "medium", "high"]
RoundedTo = Annotated[
    int | None,
    Field(description="Under the small-count rule, counts are rounded down to a multiple of this."),
]
Event = Annotated[dict[str, Any], Field(description="An event as the sinks get it: alert.json.")]


class _Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)


class Problem(_Model):
    detail: str
    """The cause and the way out."""


class Page(_Model, Generic[Item]):
    items: list[Item]
    total: int
    """The items on all pages."""
    next: str | None
    """The address of the next page, or null on the last."""


class Skipped(_Model):
    detector: str
    reason: str | None


class StreamStatus(_Model):
    name: str
    period: str
    timezone: str
    locations: int
    """How many there are."""
    detectors: list[str]
    schedule: str
    data_end: date | None
    """The last day of the newest period reported."""
    data_age_seconds: float | None
    """The time since that period ended."""
    last_scan_at: datetime | None
    scan_overdue: bool
    """Whether a scheduled scan is more than an hour late."""
    open_alerts: int
    skipped: list[Skipped]
    """The detectors that could not run in the last scan."""
    rounded_to: RoundedTo
    url: str


class Location(_Model):
    location: str
    name: str
    population: float | None


class Nowcast(_Model):
    """What an incomplete period's total will come to, with its 95% interval."""

    estimate: int
    lower: int
    upper: int


class Point(_Model):
    start: date
    end: date
    observed: Count
    """The cases known now. Null if they are missing or hidden."""
    hidden: bool = False
    """Whether the small-count rule hides `observed`."""
    expected: Count
    """Null where there is no baseline, or where the small-count rule hides it."""
    observed_at_scan: Count = None
    """The cases that the period's last scan saw, which are the ones to compare with `expected`."""
    nowcast: Nowcast | None = None


class Curve(_Model):
    """The cases in an alert's locations, before, during and after it."""

    baseline: str | None
    """The method that gave `expected`."""
    rounded_to: RoundedTo
    points: list[Point]


class Scan(_Model):
    number: int
    scanned_at: datetime
    start: date
    """The first day of the newest period scanned."""
    end: date
    observed: Count
    """That period's total."""
    expected: Count
    nowcast: list[dict[str, Any]]
    results: list[dict[str, Any]]
    """One for each detector, as in `surveil scan --json`."""
    version: str | None
    """Of the surveil that ran it."""
    rounded_to: RoundedTo


class Member(_Model):
    location: str
    name: str
    observed: Count
    expected: Count


class Alert(_Model):
    alert_id: str
    stream: str
    kind: Kind
    severity: Severity
    status: Literal["open", "merged", "resolved", "retracted"]
    review: Review
    opened: date
    url: str
    latest: Event


class Feedback(_Model):
    action: Action
    at: datetime
    author: str
    note: str


class AlertInFull(Alert):
    events: list[Event]
    """The oldest first."""
    muted_events: list[str]
    """The ids of the events that came while their places were muted."""
    feedback: list[Feedback]
    """The oldest first."""


class Mute(_Model):
    location: str | None
    """Null for the whole stream."""
    since: datetime
    until: datetime
    author: str
    note: str


class Remark(_Model):
    note: str = Field("", max_length=LONGEST_NOTE)
    author: str = Field("", max_length=LONGEST_AUTHOR)


class Muting(Remark):
    locations: list[str] | None
    """Null mutes the whole stream."""
    days: float = Field(gt=0, le=LONGEST_MUTE_DAYS)
