"""Data-quality alerts."""

from surveil.alerts.alert import Alert, Event
from surveil.config.streams import Stream
from surveil.domain.findings import Analysis


def track_problems(stream: Stream, alerts: list[Alert], analysis: Analysis) -> list[Event]:
    return []
