"""One scheduled scan of one stream, from the store back to the store."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import orjson

from surveil.alerts.tracker import Alert, track
from surveil.config.streams import Stream
from surveil.detection.detectors import detect
from surveil.domain.snapshots import take_snapshot
from surveil.store import outbox, reports, scans
from surveil.store.database import Store


def scan_stream(store: Store, stream: Stream, now: int, sinks: Sequence[str]) -> None:
    """Scans the periods missed since the last scan, in order, and the one that is due.

    A period is scanned again only when its data have changed.
    """
    with store.reading() as connection:
        row = reports.stream_row(connection, stream.name)
        versions = reports.load_versions(connection, stream.name)
        last = scans.last_scan(connection, row.id)
    now = max(now, last.now if last else now)
    due = max(stream.due_period(now), last.period if last else stream.due_period(now))
    # History that was loaded into an empty stream sends no alerts for the past.
    first = min(due, last.period + 1) if last and last.versions else due
    for number, period in enumerate(range(first, due + 1), last.number + 1 if last else 1):
        snapshot = take_snapshot(
            versions,
            stream.calendar,
            stream.geography,
            absent=stream.absent,
            period=period,
            now=now,
        )
        digest = snapshot.digest()
        repeat = last if last and last.digest == digest else None
        results = [] if repeat else detect(stream, snapshot)
        observed = float(np.nansum(snapshot.series.counts[-1:]))
        outcome = {"observed": observed, "results": [result.as_json() for result in results]}
        with store.writing() as connection:
            scans.record_scan(
                connection,
                row.id,
                number=number,
                period=period,
                now=now,
                versions=len(versions),
                digest=digest,
                outcome=repeat.outcome if repeat else outcome,
            )
            alerts = [Alert(**state) for state in scans.current_alerts(connection, row.id, period)]
            events = track(stream, alerts, results, period, stream.calendar.date_at(now))
            scans.save_alerts(connection, row.id, period, [asdict(a) for a in alerts], events)
            for sink in sinks:
                outbox.enqueue(connection, sink, [(e["alert_id"], orjson.dumps(e)) for e in events])
