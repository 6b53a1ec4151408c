"""Lays alerts out as sheets, for CSV and Excel."""

from datetime import date
from typing import Any

import sqlalchemy as sa

from surveil.formats.sheets import Cell, Sheet
from surveil.operations.presenter import AlertPresenter
from surveil.store.alerts import AlertFilter, list_alerts

_FIGURES = (
    *("kind", "severity", "as_of", "start", "end", "locations", "location_names", "observed"),
    *("expected", "relative_risk", "score", "p_value", "recurrence_days"),
    *("history_recurrence_days", "history_days", "rounded_to", "scored_by", "detectors"),
    *("merged_into", "summary"),
)
_COLUMNS = {
    "alerts": ("alert_id", "stream", "status", "review", "opened", *_FIGURES, "notes", "url"),
    "events": ("alert_id", "event_id", "stream", "event", "muted", *_FIGURES),
    "locations": ("alert_id", "stream", "location", "name", "start", "end", "observed", "expected"),
    "feedback": ("alert_id", "at", "action", "author", "note"),
}
_DATE_COLUMNS = ("opened", "as_of", "start", "end")


def alert_sheets(
    connection: sa.Connection, presenter: AlertPresenter, only: AlertFilter
) -> dict[str, Sheet]:
    """Returns four sheets: the alerts with their newest figures, events, locations and feedback."""
    records: dict[str, list[dict[str, Any]]] = {name: [] for name in _COLUMNS}
    for alert in list_alerts(connection, only):
        story = presenter.story(connection, alert)
        events = [_with_names(presenter, event) for event in story["events"]]
        notes = [each["note"] for each in story["feedback"] if each["note"]]
        latest = events[-1]
        records["alerts"].append(latest | story | {"notes": "\n".join(notes)})
        records["events"] += [e | {"muted": e["event_id"] in story["muted_events"]} for e in events]
        records["feedback"] += [each | {"alert_id": alert.id} for each in story["feedback"]]
        counts = {member["location"]: member for member in latest.get("members", ())}
        for location, name in zip(latest["locations"], latest["location_names"], strict=True):
            member = counts.get(location, {"observed": None, "expected": None})
            records["locations"].append(latest | member | {"location": location, "name": name})
    return {
        name: Sheet(columns, [[_cell(key, r.get(key)) for key in columns] for r in records[name]])
        for name, columns in _COLUMNS.items()
    }


def _with_names(presenter: AlertPresenter, event: dict[str, Any]) -> dict[str, Any]:
    names = [presenter.place(event["stream"], location) for location in event["locations"]]
    return event | {"location_names": names}


def _cell(column: str, value: Cell | list[str]) -> Cell:
    """Converts a field to a cell: a list becomes text, and an ISO date becomes a date."""
    if isinstance(value, list):
        return "; ".join(value)
    return (
        date.fromisoformat(value) if column in _DATE_COLUMNS and isinstance(value, str) else value
    )
