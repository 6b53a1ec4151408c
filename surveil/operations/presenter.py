"""Prepares stored alerts for display and export."""

from collections.abc import Callable, Mapping
from typing import Any

import sqlalchemy as sa

from surveil.alerts.small_counts import hide_event
from surveil.config.service import ServiceSettings
from surveil.config.streams import Stream, StreamSettings
from surveil.domain.events import Event
from surveil.domain.geography import SINGLE_SERIES
from surveil.domain.periods import to_datetime
from surveil.store.alerts import StoredAlert, events_of
from surveil.store.feedback import feedback_of


class AlertPresenter:
    """Turns stored alerts and events into JSON for users, under the small-count rule.

    find: returns the stream with a name, or None if that stream has left the configuration.
    exact: show the true figures, whatever the small-count rule says.
    former: the last small-count thresholds of the streams that have left the configuration.
    """

    def __init__(
        self,
        settings: ServiceSettings,
        find: Callable[[str], Stream | None],
        exact: bool = False,
        former: Mapping[str, int] | None = None,
    ) -> None:
        self._settings, self._find, self._exact = settings, find, exact
        self._former = former or {}

    def threshold(self, stream: str) -> int:
        """Returns the small-count threshold to apply to a stream, or 0 to show true figures."""
        own = self._settings.small_counts.threshold(stream)
        return 0 if self._exact else max(own, self._former.get(stream, 0))

    def stream(self, name: str) -> Stream:
        """Returns the named stream, or a placeholder if the stream has left the configuration."""
        return self._find(name) or Stream(StreamSettings(name=name, period="day"), SINGLE_SERIES)

    def place(self, stream: str, location: str) -> str:
        """Returns a location's name, or its id if the location has left the geography."""
        geography = self.stream(stream).geography
        column = geography.index.get(location)
        return location if column is None else geography.names[column]

    def event(self, event: Event) -> Event:
        """Returns an event under the small-count rule, with the URL of its alert's page."""
        if threshold := self.threshold(event["stream"]):
            event = hide_event(self.stream(event["stream"]), event, threshold)
        return event | {"url": self._settings.http.alert_url(event["alert_id"])}

    def alert(self, alert: StoredAlert) -> dict[str, Any]:
        """Returns an alert's status and review, with its latest event."""
        latest = self.event(alert.latest)
        return {
            "alert_id": alert.id,
            "stream": alert.stream,
            **{key: latest[key] for key in ("kind", "severity")},
            "status": alert.status,
            "review": alert.review,
            "opened": str(alert.opened),
            "url": latest["url"],
            "latest": latest,
        }

    def story(self, connection: sa.Connection, alert: StoredAlert) -> dict[str, Any]:
        """Returns the alert with all its events and its feedback, the oldest first."""
        events = events_of(connection, alert.id)
        return self.alert(alert) | {
            "events": [self.event(each.body) for each in events],
            "muted_events": [each.body["event_id"] for each in events if each.muted],
            "feedback": [
                vars(each) | {"at": iso_time(each.at)} for each in feedback_of(connection, alert.id)
            ],
        }


def iso_time(instant: int) -> str:
    """Formats an instant as ISO 8601 in UTC, to the second."""
    return f"{to_datetime(instant):%Y-%m-%dT%H:%M:%SZ}"
