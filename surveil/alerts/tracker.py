"""One outbreak is one alert: findings open, update, merge and resolve it."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from surveil.alerts.wording import summarise
from surveil.config.streams import Stream
from surveil.domain.findings import DetectorResult, Finding

Event = dict[str, Any]


@dataclass
class Alert:
    """``seen`` holds the last period in which each location was part of a finding.

    ``told`` holds the figures of the last event, and ``named`` every location told so far.
    """

    id: str
    opened: int
    open: bool = True
    events: int = 0
    seen: dict[str, int] = field(default_factory=dict)
    named: list[str] = field(default_factory=list)
    detectors: list[str] = field(default_factory=list)
    told: dict[str, Any] = field(default_factory=dict)


def track(
    stream: Stream, alerts: list[Alert], results: Sequence[DetectorResult], period: int, as_of: date
) -> list[Event]:
    """Brings ``alerts`` up to date with one scan, and returns the events to send."""
    quiet = {"day": 7, "week": 3}.get(stream.calendar.unit, 1)
    events: list[Event] = []
    support: dict[str, list[Finding]] = {}

    def emit(alert: Alert, event: str, **fields: Any) -> None:
        alert.events += 1
        alert.open = event in ("opened", "updated")
        head = {"schema_version": 1, "event_id": f"{alert.id}-{alert.events}", "alert_id": alert.id}
        about = {"event": event, "kind": "cluster", "stream": stream.name, "as_of": str(as_of)}
        events.append(head | about | {"detectors": list(alert.detectors)} | alert.told | fields)

    found = [finding for result in results for finding in result.findings if finding.alert]
    for finding in sorted(found, key=lambda f: (not f.region_wide, f.p_value)):
        touched = [
            alert
            for alert in sorted(alerts, key=lambda a: (a.opened, not a.events, a.id))
            if alert.open
            and any(
                period - alert.seen.get(i, period - quiet - 1) <= quiet
                for i in (*finding.locations, *finding.neighbours)
            )
        ]
        if not touched:
            origin = json.dumps([stream.name, period, finding.locations, str(finding.start)])
            touched = [Alert(hashlib.sha256(origin.encode()).hexdigest()[:16], period)]
            alerts += touched
        alert = touched[0]
        for other in touched[1:]:
            alert.seen |= {i: max(p, alert.seen.get(i, p)) for i, p in other.seen.items()}
            support.setdefault(alert.id, []).extend(support.pop(other.id, []))
            if other.events:
                emit(other, "merged", merged_into=alert.id)
            else:
                alerts.remove(other)
        alert.seen |= dict.fromkeys(finding.locations, period)
        support.setdefault(alert.id, []).append(finding)

    ran = any(result.status == "ok" for result in results)
    for alert in sorted(alerts, key=lambda a: (a.opened, a.id)):
        if findings := support.get(alert.id):
            lead = _lead(findings)
            alert.detectors = sorted({*alert.detectors, *(f.detector for f in findings)})
            if not alert.events or _is_news(alert, lead):
                alert.told = lead.figures() | {"summary": summarise(stream, lead)}
                alert.named = sorted({*alert.named, *lead.locations})
                emit(alert, "updated" if alert.events else "opened")
        elif alert.open and ran and period - max(alert.seen.values()) >= quiet:
            summary = f"Nothing unusual for {stream.calendar.span(quiet)}. Last: "
            emit(alert, "resolved", summary=summary + alert.told["summary"])
    return events


def _lead(findings: list[Finding]) -> Finding:
    """The rarest local finding, unless most of a region-wide excess lies outside it."""
    local = min(findings, key=lambda f: (f.region_wide, f.p_value))
    wide = min(findings, key=lambda f: (not f.region_wide, f.p_value))
    return wide if wide.observed - wide.expected > 2 * (local.observed - local.expected) else local


def _is_news(alert: Alert, lead: Finding) -> bool:
    """The excess has grown by half, or a quarter of the locations are new."""
    grown = lead.observed - lead.expected >= 1.5 * (alert.told["observed"] - alert.told["expected"])
    return bool(grown) or 4 * len({*lead.locations} - {*alert.named}) >= len(lead.locations)
