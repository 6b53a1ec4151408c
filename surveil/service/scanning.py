"""One scheduled scan of one stream, from the store back to the store."""

from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from surveil.alerts.alert import Alert
from surveil.alerts.tracker import track
from surveil.alerts.wording import describe_result
from surveil.config.streams import Stream
from surveil.detection.analysis import analyse
from surveil.domain.findings import Analysis
from surveil.domain.versions import Versions
from surveil.service.calibrating import past_of
from surveil.service.delivery import Delivery
from surveil.store import alerts, reports, scans
from surveil.store.database import Store


def scan_stream(store: Store, stream: Stream, now: int, delivery: Delivery) -> None:
    """Scans the periods missed since the last scan, in order, and the one that is due.

    A period is scanned again only when its data or the settings have changed.
    """
    with store.reading() as connection:
        row = reports.stream_row(connection, stream.name)
        timeline = stream.timeline(reports.load_versions(connection, stream.name))
        last = scans.last_scan(connection, row.id)

    def since(number: int) -> Versions:
        with store.reading() as connection:
            return reports.load_versions(connection, stream.name, range(number, row.versions))

    now = max(now, last.now if last else now)
    due = max(stream.due_period(now), last.period if last else stream.due_period(now))
    # History that was loaded into an empty stream sends no alerts for the past.
    first = min(due, last.period + 1) if last and last.versions else due
    for number, period in enumerate(range(first, due + 1), last.number + 1 if last else 1):
        digest = f"{stream.fingerprint}:{timeline.snapshot(period, now).digest()}"
        analysis = None
        if last and last.digest == digest:
            outcome = last.outcome
        else:
            past = past_of(store, row.id, stream, timeline, period, row.versions, since)
            analysis = analyse(stream, timeline, period, now, past)
            outcome = _outcome(stream, analysis)
        with store.writing() as connection:
            scans.record_scan(
                connection,
                row.id,
                number=number,
                period=period,
                now=now,
                versions=row.versions,
                digest=digest,
                outcome=outcome,
            )
            if analysis:
                current = [Alert(**s) for s in alerts.current_alerts(connection, row.id, period)]
                events = track(stream, current, analysis, timeline)
                states = [asdict(alert) for alert in current]
                alerts.save_alerts(connection, row.id, number, period, states, events)
                delivery.enqueue(connection, stream, events)


def _outcome(stream: Stream, analysis: Analysis) -> dict[str, Any]:
    return {
        "observed": analysis.observed,
        "expected": analysis.expected,
        "nowcast": list(analysis.nowcast),
        "results": [describe_result(stream, result) for result in analysis.results],
        "version": version("surveil"),
    }
