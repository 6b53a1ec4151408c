"""Builds the event that `surveil check --send-test` sends."""

from surveil.alerts.alert import Alert
from surveil.domain.events import Event
from surveil.domain.findings import Finding
from surveil.domain.periods import to_datetime


def trial_event(now: int, url: str) -> Event:
    """Returns a test event.

    The event is `resolved`, so that a consumer that overlooks its `test` field is left with no open
    alert.
    """
    today = to_datetime(now).date()
    nothing = Finding("test", (), today, today, 0, 0.0, 1.0, 0.0, 1.0, 0.0)
    alert = Alert(f"test{now:x}", "surveil-test", 0, last_figures=nothing.figures())
    summary = "This is a test of the way from surveil to you. There is nothing to do."
    return alert.emit(
        "resolved", today, severity="low", summary=summary, changes=[], url=url, test=True
    )
