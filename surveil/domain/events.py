"""Declares the fields of an alert event, so that the type checker knows them.

``docs/schemas`` describes each field for consumers, and a test keeps the two in step.
"""

from collections.abc import Mapping
from typing import Any, Literal, NotRequired, TypedDict

EventType = Literal["opened", "updated", "merged", "resolved", "retracted"]
Figures = Mapping[str, Any]
"""The fields of an event from ``locations`` on, which describe one cluster or problem."""


class Member(TypedDict):
    """One location of a cluster. A count is None where the small-count rule hides it."""

    location: str
    observed: int | None
    expected: float | None


class Event(TypedDict):
    """One message about an alert, as it is stored and as the sinks send it.

    Dates are ISO 8601 text. A figure is None where the small-count rule hides it.
    """

    schema_version: int
    event_id: str
    alert_id: str
    event: EventType
    kind: Literal["cluster", "data_quality"]
    stream: str
    as_of: str
    detectors: list[str]
    severity: Literal["low", "medium", "high"]
    locations: list[str]
    region_wide: bool
    start: str
    end: str
    observed: int | None
    expected: float | None
    relative_risk: float | None
    score: float | None
    scored_by: NotRequired[str]
    p_value: float | None
    recurrence_days: float | None
    history_recurrence_days: NotRequired[float | None]
    history_days: NotRequired[int | None]
    members: NotRequired[list[Member]]
    details: dict[str, Any]
    summary: str
    changes: list[str]
    merged_into: NotRequired[str]
    url: NotRequired[str]
    rounded_to: NotRequired[int]
    test: NotRequired[bool]
