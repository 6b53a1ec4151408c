"""One outbreak is one alert: findings open, update, merge, resolve and retract it."""

from surveil.alerts.alert import Alert, Event
from surveil.alerts.lingering import lingers_at, longest_lingering, still_raised
from surveil.alerts.news import dwarfs
from surveil.alerts.problems import track_problems
from surveil.alerts.telling import Telling, revised_away
from surveil.config.streams import Stream
from surveil.domain.findings import Analysis, Finding
from surveil.domain.timeline import Timeline


def track(
    stream: Stream, alerts: list[Alert], analysis: Analysis, timeline: Timeline
) -> list[Event]:
    """Brings ``alerts`` up to date with one scan, and returns the events to send.

    ``alerts`` must hold those that are open, and those that a scan of this period or a later one
    closed. A scan that has gone back ends no alert, and the feed's problems of its time are over.
    """
    for alert in alerts if stream.geography.aliases else ():
        alert.rename(stream.geography.aliases)
    events = _Tracker(stream, alerts, analysis, timeline).events()
    return events if analysis.again else events + track_problems(stream, alerts, analysis, timeline)


class _Tracker:
    def __init__(
        self, stream: Stream, alerts: list[Alert], analysis: Analysis, timeline: Timeline
    ) -> None:
        self._stream, self._alerts, self._timeline = stream, alerts, timeline
        self._analysis, self._period = analysis, analysis.period
        self._today = stream.due_period(analysis.now) if analysis.again else analysis.period
        self._as_of = stream.calendar.date_at(analysis.now)
        self._events: list[Event] = []
        self._heirs: set[str] = set()
        self._support: dict[str, list[Finding]] = {}

    def events(self) -> list[Event]:
        stream, timeline, scan = self._stream, self._timeline, self._analysis
        found = [finding for finding in scan.findings if finding.alert]
        for finding in sorted(found, key=lambda f: (-len(f.footprint), -f.rarity)):
            self._join(finding)
        for alert in self._open():
            if findings := self._support.get(alert.id):
                heir = alert.id in self._heirs
                self._events += Telling(stream, timeline, scan, alert, findings, heir).events()
            elif scan.again:
                continue
            elif not any(location in stream.geography.index for location in alert.seen):
                self._close(alert, "resolved", "Its locations are no longer watched.")
            elif revised_away(stream, alert, timeline, scan.now):
                self._close(alert, "retracted", "Revised reports have removed this cluster.")
            else:
                self._wait_for_the_end(alert)
        return self._events

    def _wait_for_the_end(self, alert: Alert) -> None:
        stream, period, found = self._stream, self._period, max(alert.seen.values())
        raised = period > found and still_raised(stream, alert, self._timeline, self._analysis)
        if raised and period - found <= longest_lingering(stream):
            alert.lingered = max(period, alert.lingered or period)
        elif (
            self._watched(alert)
            and period - max(found, alert.lingered or 0, alert.heard) >= stream.quiet
        ):
            quiet = f"Nothing unusual for {stream.calendar.span(stream.quiet)}."
            usual = "The counts have stayed at this level so long that it is now the usual one."
            self._close(alert, "resolved", usual if raised else quiet)

    def _watched(self, alert: Alert) -> bool:
        """No finding is no all-clear while every detector that found the outbreak is skipped, or
        while the locations with most of its cases send no reports.
        """
        silent = {p.location for p in self._analysis.problems if p.check in ("silent", "stale")}
        cases = {member["location"]: member["observed"] for member in alert.told["members"]}
        cases = cases or dict.fromkeys(alert.told["locations"], 1)
        if None in silent or 2 * sum(cases.get(i, 0) for i in silent) > sum(cases.values()):
            return False
        results = self._analysis.results
        own = [result for result in results if result.detector in alert.detectors]
        return any(result.status == "ok" for result in own or results)

    def _open(self) -> list[Alert]:
        """The oldest first."""
        alerts = (alert for alert in self._alerts if alert.open and alert.kind == "cluster")
        return sorted(alerts, key=lambda alert: (alert.opened, not alert.events, alert.id))

    def _join(self, finding: Finding) -> None:
        """Gives the finding to the oldest alert that it touches, and merges the others into it."""
        since, reach = self._period - self._stream.quiet, (*finding.footprint, *finding.neighbours)

        def near(alert: Alert, since: int) -> bool:
            there = any(alert.seen.get(location, since - 1) >= since for location in reach)
            # An outbreak that has been everywhere takes in any rise of the total.
            was_everywhere = len(alert.seen) == len(self._stream.geography)
            there |= finding.region_wide and was_everywhere and max(alert.seen.values()) >= since
            there = there or lingers_at(self._stream, alert, finding, since)
            there &= alert.began - self._stream.quiet <= self._period
            return there and alert.kind == "cluster" and alert.low == finding.low

        def gap(alert: Alert) -> int:
            """No scan lies between one that went back and the newest, whose windows meet it."""
            return self._stream.max_duration * (alert.heard > max(alert.seen.values()))

        touched = [alert for alert in self._open() if near(alert, since - gap(alert))]
        ended = (alert for alert in self._alerts if alert.last_event == "resolved")
        # A longer lag or late reports can take the scans back to an outbreak that has been told.
        told = [alert for alert in touched if max(alert.seen.values()) > self._period]
        told += [alert for alert in ended if not touched and near(alert, self._period)]
        if any(not dwarfs(finding, alert) for alert in told):
            return
        alert, *others = touched or [self._new(finding)]
        support = self._support.setdefault(alert.id, [])
        for other in others:
            alert.absorb(other)
            support += self._support.pop(other.id, [])
            if other.events:
                why = f"It has grown together with alert {alert.id}."
                self._close(other, "merged", why, merged_into=alert.id)
                self._heirs.add(alert.id)
            else:
                self._alerts.remove(other)
        alert.seen |= {
            i: max(self._period, alert.seen.get(i, self._period)) for i in finding.footprint
        }
        alert.began = min(alert.began, self._stream.calendar.period_of(finding.start))
        alert.heard = max(alert.heard, self._today)
        support.append(finding)

    def _new(self, finding: Finding) -> Alert:
        cause: list[object] = [finding.locations, str(finding.start)]
        alert = Alert.opening(self._stream.name, self._period, cause)
        while any(other.id == alert.id for other in self._alerts):
            # The same cluster was retracted in this period, and is back.
            alert = Alert.opening(self._stream.name, self._period, alert.id)
        alert.low, alert.opened, alert.began = finding.low, self._today, self._period
        self._alerts.append(alert)
        return alert

    def _close(self, alert: Alert, event: str, why: str, **fields: str) -> None:
        summary = f"{why} Last told: {alert.headline}"
        self._events.append(
            alert.emit(event, self._as_of, summary=summary, changes=[why], **fields)
        )
