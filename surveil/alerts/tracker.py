"""Turns each scan's findings into the events of alerts. Start at ``track``."""

from surveil.alerts.alert import Alert, Event, Part
from surveil.alerts.event_builder import EventBuilder, revised_away
from surveil.alerts.follow_up import FollowUp
from surveil.alerts.membership import Membership
from surveil.alerts.problems import track_problems
from surveil.config.streams import Stream
from surveil.domain.findings import Analysis, Finding
from surveil.domain.timeline import Timeline

_LEAST_LONGEST_ALERT = 12
"""An alert may last a year, and at least this many periods, before its age can end it."""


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
        self._membership = Membership(stream, timeline, analysis)
        self._events: list[Event] = []
        self._merge_targets: set[str] = set()
        self._support: dict[str, list[Finding]] = {}

    def events(self) -> list[Event]:
        stream, timeline, scan = self._stream, self._timeline, self._analysis
        found = [finding for finding in scan.findings if finding.alert]
        for alert in filter(self._has_run_its_course, () if scan.again else self._open()):
            why = "It is past its peak and a year old, so what goes on is reported as a new alert."
            self._close(alert, "resolved", why)
        # Local clusters are placed first, so that a rise of the total can join one of them.
        for finding in sorted(found, key=lambda f: (f.region_wide, -len(f.footprint), -f.rarity)):
            self._join(finding)
        for alert in self._open():
            findings = self._support.get(alert.id, [])
            if not findings and (scan.again or self._ends_early(alert)):
                continue
            builder = EventBuilder(stream, timeline, scan, alert)
            self._events += builder.events(findings, alert.id in self._merge_targets)
            for part in alert.parts:
                if any(_supports(finding, part) for finding in findings):
                    part.found = max(part.found, self._today)
            if not scan.again:
                self._follow_parts(alert, findings)
        return self._events

    def _has_run_its_course(self, alert: Alert) -> bool:
        """In an endemic disease hot spots follow each other, and must not be one endless alert."""
        stream = self._stream
        old = self._period - alert.opened >= max(stream.calendar.per_year, _LEAST_LONGEST_ALERT)
        return (
            old and self._period - alert.peaked > stream.longest_outbreak and self._watched(alert)
        )

    def _ends_early(self, alert: Alert) -> bool:
        """Closes an alert whose locations are gone, or whose newest cluster's cases were withdrawn
        while no earlier one is still raised."""
        stream = self._stream
        if not any(
            location in stream.geography.index for location in alert.last_period_by_location
        ):
            self._close(alert, "resolved", "Its locations are no longer watched.")
        elif revised_away(stream, alert, self._timeline, self._analysis.now) and not any(
            self._follow(part).raised_excess() for part in alert.parts[:-1]
        ):
            self._close(alert, "retracted", "Revised reports have removed this cluster.")
        return not alert.open

    def _follow_parts(self, alert: Alert, findings: list[Finding]) -> None:
        """Keeps the alert open where its counts are raised, and resolves it after a quiet spell."""
        stream, period, settled, lingering = self._stream, self._period, False, 0.0
        for part in alert.parts:
            if period > part.found and (excess := self._follow(part).raised_excess()):
                if period - part.found > stream.longest_outbreak:
                    settled = True
                else:
                    self._keep_open(alert, part)
                    lingering = max(lingering, excess)
        self._membership.note_strength(alert, findings, lingering)
        found = (part.found for part in alert.parts)
        last = max(
            *alert.last_period_by_location.values(),
            *found,
            alert.last_sustained_period or 0,
            alert.last_detected_period,
        )
        if period - last < stream.quiet:
            self._forget_ended_parts(alert, findings)
        elif self._watched(alert):
            quiet = f"Nothing unusual for {stream.calendar.span(stream.quiet)}."
            usual = "The counts have stayed at this level so long that it is now the usual one."
            self._close(alert, "resolved", usual if settled else quiet)

    def _keep_open(self, alert: Alert, part: Part) -> None:
        alert.last_sustained_period = max(self._period, alert.last_sustained_period or 0)
        if not part.figures["region_wide"]:
            core = alert.last_raised_by_location.keys() & part.figures["locations"]
            self._membership.mark_raised(alert, part.figures, sorted(core))
        elif alert.everywhere is not None:
            alert.everywhere = max(self._period, alert.everywhere)

    def _forget_ended_parts(self, alert: Alert, findings: list[Finding]) -> None:
        """Where an alert goes on elsewhere, a place that has been quiet is news if it returns."""
        since = self._period - self._stream.quiet
        active = {
            location for location, last in alert.last_raised_by_location.items() if last >= since
        }
        over = alert.everywhere is not None and alert.everywhere < since
        alert.parts = [
            part
            for part in alert.parts
            if part.found >= since
            or (not over if part.figures["region_wide"] else active & {*part.figures["locations"]})
        ]
        local = (part.figures for part in alert.parts if not part.figures["region_wide"])
        active.update(location for figures in local for location in figures["locations"])
        active.update(i for each in findings if not each.region_wide for i in each.locations)
        alert.reported_excess = {
            i: excess for i, excess in alert.reported_excess.items() if i in active
        }
        alert.reported_region_excess = 0.0 if over else alert.reported_region_excess

    def _follow(self, part: Part) -> FollowUp:
        return FollowUp(self._stream, self._timeline, self._analysis, part)

    def _watched(self, alert: Alert) -> bool:
        """No finding is no all-clear while every detector that found the outbreak is skipped, or
        while the locations with most of its cases send no reports.
        """
        silent = {p.location for p in self._analysis.problems if p.check in ("silent", "stale")}
        cases = {member["location"]: member["observed"] for member in alert.last_figures["members"]}
        cases = cases or dict.fromkeys(alert.last_figures["locations"], 1)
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
        """Gives a finding to the oldest alert that it belongs to, and merges the others into it."""
        owners = self._membership.owners(finding, self._open(), self._support.keys())
        resolved = [alert for alert in self._alerts if alert.last_event == "resolved"]
        if self._membership.was_reported(finding, owners, resolved):
            return
        alert, *others = owners or [self._new(finding)]
        for other in others:
            self._merge(other, alert)
        self._membership.add(finding, alert)
        alert.last_detected_period = max(alert.last_detected_period, self._today)
        self._support.setdefault(alert.id, []).append(finding)

    def _merge(self, alert: Alert, target: Alert) -> None:
        target.absorb(alert)
        self._support.setdefault(target.id, []).extend(self._support.pop(alert.id, []))
        if alert.events:
            why = f"It has grown together with alert {target.id}."
            self._close(alert, "merged", why, merged_into=target.id)
            self._merge_targets.add(target.id)
        else:
            self._alerts.remove(alert)

    def _new(self, finding: Finding) -> Alert:
        cause: list[object] = [finding.locations, str(finding.start)]
        alert = Alert.opening(self._stream.name, self._period, cause)
        while any(other.id == alert.id for other in self._alerts):
            # The same cluster was retracted in this period, and is back.
            alert = Alert.opening(self._stream.name, self._period, alert.id)
        alert.low, alert.opened, alert.began = finding.low, self._today, self._period
        alert.strong = alert.peaked = self._today
        self._alerts.append(alert)
        return alert

    def _close(self, alert: Alert, event: str, why: str, **fields: str) -> None:
        """A closing event repeats the last figures of the alert's main cluster."""
        alert.last_figures = alert.main | {"severity": alert.last_figures["severity"]}
        summary = f"{why} Last told: {alert.headline}"
        self._events.append(
            alert.emit(event, self._as_of, summary=summary, changes=[why], **fields)
        )


def _supports(finding: Finding, part: Part) -> bool:
    if part.figures["region_wide"]:
        return finding.region_wide
    return not finding.everywhere and not set(finding.footprint).isdisjoint(
        part.figures["locations"]
    )
