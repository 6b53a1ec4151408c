"""Turns each scan's findings into the events of alerts. Start at ``track``."""

from surveil.alerts.alert import Alert, Part
from surveil.alerts.event_builder import EventBuilder, revised_away
from surveil.alerts.follow_up import FollowUp
from surveil.alerts.membership import Membership
from surveil.alerts.problems import track_problems
from surveil.config.streams import Stream
from surveil.domain.events import Event, EventType
from surveil.domain.findings import Analysis, Finding
from surveil.domain.timeline import Timeline

_MIN_PERIODS_BEFORE_EXPIRY = 12
"""An alert may last a year, and at least this many periods, before its age can end it."""


def track(
    stream: Stream, alerts: list[Alert], analysis: Analysis, timeline: Timeline
) -> list[Event]:
    """Brings ``alerts`` up to date with one scan, and returns the events to send.

    ``alerts`` must hold the open alerts, and those that a scan of this period or a later period
    closed. A scan that has gone back to an earlier period (``analysis.again``) resolves and
    retracts no alert. Such a scan also ignores data-quality problems, which are over by now.
    """
    if stream.geography.aliases:
        for alert in alerts:
            alert.rename(stream.geography.aliases)
    events = _Tracker(stream, alerts, analysis, timeline).events()
    return events if analysis.again else events + track_problems(stream, alerts, analysis, timeline)


class _Tracker:
    """Applies one scan's findings to a stream's cluster alerts, and collects the events."""

    def __init__(
        self, stream: Stream, alerts: list[Alert], analysis: Analysis, timeline: Timeline
    ) -> None:
        self._stream, self._alerts, self._timeline = stream, alerts, timeline
        self._analysis, self._period = analysis, analysis.period
        self._due_period = stream.due_period(analysis.now) if analysis.again else analysis.period
        self._as_of = stream.calendar.date_at(analysis.now)
        self._membership = Membership(stream, timeline, analysis)
        self._events: list[Event] = []
        self._merge_targets: set[str] = set()
        self._findings_by_alert: dict[str, list[Finding]] = {}

    def events(self) -> list[Event]:
        """Assigns the findings to alerts, updates or closes each alert, and returns the events."""
        stream, timeline, scan = self._stream, self._timeline, self._analysis
        found = [finding for finding in scan.findings if finding.alert]
        if not scan.again:
            self._resolve_old_alerts()
        # Local clusters are placed first, so that a rise of the total can join one of them.
        for finding in sorted(found, key=lambda f: (f.region_wide, -len(f.footprint), -f.rarity)):
            self._assign(finding)
        for alert in self._open_alerts():
            findings = self._findings_by_alert.get(alert.id, [])
            if not findings and (scan.again or self._close_if_void(alert)):
                continue
            builder = EventBuilder(stream, timeline, scan, alert)
            self._events += builder.events(findings, alert.id in self._merge_targets)
            for part in alert.parts:
                if any(_supports(finding, part) for finding in findings):
                    part.last_found_period = max(part.last_found_period, self._due_period)
            if not scan.again:
                self._follow_parts(alert, findings)
        return self._events

    def _resolve_old_alerts(self) -> None:
        why = "It is past its peak and a year old, so what goes on is reported as a new alert."
        for alert in self._open_alerts():
            if self._has_expired(alert):
                self._close(alert, "resolved", why)

    def _has_expired(self, alert: Alert) -> bool:
        """Returns whether an alert is a year old and long past its peak.

        In an endemic disease hot spots follow each other, and must not be one endless alert.
        """
        stream = self._stream
        old = self._period - alert.opened >= max(
            stream.calendar.per_year, _MIN_PERIODS_BEFORE_EXPIRY
        )
        return (
            old
            and self._period - alert.peak_period > stream.longest_outbreak
            and self._is_observable(alert)
        )

    def _close_if_void(self, alert: Alert) -> bool:
        """Closes an alert that has lost its basis, and returns whether the alert is closed.

        The alert is resolved if all its locations have left the geography. It is retracted if its
        newest cluster's cases were withdrawn and no earlier cluster is still raised.
        """
        stream = self._stream
        if not any(
            location in stream.geography.index for location in alert.last_period_by_location
        ):
            self._close(alert, "resolved", "Its locations are no longer watched.")
        elif revised_away(stream, alert, self._timeline, self._analysis.now) and not any(
            self._follow_up(part).raised_excess() for part in alert.parts[:-1]
        ):
            self._close(alert, "retracted", "Revised reports have removed this cluster.")
        return not alert.open

    def _follow_parts(self, alert: Alert, findings: list[Finding]) -> None:
        """Keeps the alert open while its counts are raised, and resolves it after a quiet spell."""
        stream, period = self._stream, self._period
        is_new_usual_level = False
        sustained_excess = 0.0
        for part in alert.parts:
            if period > part.last_found_period and (
                excess := self._follow_up(part).raised_excess()
            ):
                if period - part.last_found_period > stream.longest_outbreak:
                    is_new_usual_level = True
                else:
                    self._record_sustained(alert, part)
                    sustained_excess = max(sustained_excess, excess)
        self._membership.record_weekly_excess(alert, findings, sustained_excess)
        found = (part.last_found_period for part in alert.parts)
        last_active = max(
            *alert.last_period_by_location.values(),
            *found,
            alert.last_sustained_period or 0,
            alert.last_detected_period,
        )
        if period - last_active < stream.quiet:
            self._forget_ended_parts(alert, findings)
        elif self._is_observable(alert):
            quiet = f"Nothing unusual for {stream.calendar.span(stream.quiet)}."
            usual = "The counts have stayed at this level so long that it is now the usual one."
            self._close(alert, "resolved", usual if is_new_usual_level else quiet)

    def _record_sustained(self, alert: Alert, part: Part) -> None:
        """Records that a part's counts are still raised, though no detector found the part."""
        alert.last_sustained_period = max(self._period, alert.last_sustained_period or 0)
        if not part.figures["region_wide"]:
            core = alert.last_raised_by_location.keys() & part.figures["locations"]
            self._membership.mark_raised(alert, part.figures, sorted(core))
        elif alert.last_region_wide_period is not None:
            alert.last_region_wide_period = max(self._period, alert.last_region_wide_period)

    def _forget_ended_parts(self, alert: Alert, findings: list[Finding]) -> None:
        """Drops the parts and the reported excess of locations that have been quiet.

        While the alert goes on elsewhere, a new rise in such a location is then news again.
        """
        since = self._period - self._stream.quiet
        active = {
            location for location, last in alert.last_raised_by_location.items() if last >= since
        }
        region_wide_ended = (
            alert.last_region_wide_period is not None and alert.last_region_wide_period < since
        )
        alert.parts = [
            part
            for part in alert.parts
            if part.last_found_period >= since
            or (
                not region_wide_ended
                if part.figures["region_wide"]
                else active & {*part.figures["locations"]}
            )
        ]
        local = (part.figures for part in alert.parts if not part.figures["region_wide"])
        active.update(location for figures in local for location in figures["locations"])
        active.update(
            location for each in findings if not each.region_wide for location in each.locations
        )
        alert.reported_excess = {
            location: excess
            for location, excess in alert.reported_excess.items()
            if location in active
        }
        alert.reported_region_excess = 0.0 if region_wide_ended else alert.reported_region_excess

    def _follow_up(self, part: Part) -> FollowUp:
        return FollowUp(self._stream, self._timeline, self._analysis, part)

    def _is_observable(self, alert: Alert) -> bool:
        """Returns whether this scan could have found the alert's outbreak.

        The lack of a finding is no all-clear while every detector that found the outbreak is
        skipped, or while the locations with most of its cases send no reports.
        """
        silent = {p.location for p in self._analysis.problems if p.check in ("silent", "stale")}
        cases = {member["location"]: member["observed"] for member in alert.last_figures["members"]}
        cases = cases or dict.fromkeys(alert.last_figures["locations"], 1)
        silent_cases = sum(cases.get(location, 0) for location in silent)
        # A problem without a location is about the whole stream.
        if None in silent or 2 * silent_cases > sum(cases.values()):
            return False
        results = self._analysis.results
        own = [result for result in results if result.detector in alert.detectors]
        return any(result.status == "ok" for result in own or results)

    def _open_alerts(self) -> list[Alert]:
        """Returns the open cluster alerts, the oldest first."""
        alerts = (alert for alert in self._alerts if alert.open and alert.kind == "cluster")
        return sorted(alerts, key=lambda alert: (alert.opened, not alert.events, alert.id))

    def _assign(self, finding: Finding) -> None:
        """Gives a finding to the oldest alert that it belongs to, or else to a new alert.

        Any other alerts that the finding belongs to merge into the oldest.
        """
        owners = self._membership.owners(
            finding, self._open_alerts(), self._findings_by_alert.keys()
        )
        resolved = [alert for alert in self._alerts if alert.last_event == "resolved"]
        if self._membership.was_reported(finding, owners, resolved):
            return
        alert, *others = owners or [self._new_alert(finding)]
        for other in others:
            self._merge(other, alert)
        self._membership.add(finding, alert)
        alert.last_detected_period = max(alert.last_detected_period, self._due_period)
        self._findings_by_alert.setdefault(alert.id, []).append(finding)

    def _merge(self, alert: Alert, target: Alert) -> None:
        """Merges ``alert`` into ``target``. An alert that has sent no event just disappears."""
        target.absorb(alert)
        self._findings_by_alert.setdefault(target.id, []).extend(
            self._findings_by_alert.pop(alert.id, [])
        )
        if alert.events:
            why = f"It has grown together with alert {target.id}."
            self._close(alert, "merged", why, merged_into=target.id)
            self._merge_targets.add(target.id)
        else:
            self._alerts.remove(alert)

    def _new_alert(self, finding: Finding) -> Alert:
        """Adds an alert for the finding, with an id that no other alert has."""
        cause: list[object] = [finding.locations, str(finding.start)]
        alert = Alert.opening(self._stream.name, self._period, cause)
        while any(other.id == alert.id for other in self._alerts):
            # The same cluster was retracted in this period, and is back.
            alert = Alert.opening(self._stream.name, self._period, alert.id)
        alert.low = finding.low
        alert.opened = self._due_period
        alert.began = self._period
        alert.last_strong_period = alert.peak_period = self._due_period
        self._alerts.append(alert)
        return alert

    def _close(self, alert: Alert, event: EventType, why: str, **fields: str) -> None:
        """Emits a closing event, which repeats the last figures of the alert's main cluster."""
        alert.last_figures = alert.main_figures | {"severity": alert.last_figures["severity"]}
        summary = f"{why} Last told: {alert.headline}"
        self._events.append(
            alert.emit(event, self._as_of, summary=summary, changes=[why], **fields)
        )


def _supports(finding: Finding, part: Part) -> bool:
    """Returns whether a finding shows that a reported cluster is still going on."""
    if part.figures["region_wide"]:
        return finding.region_wide
    return not finding.everywhere and not set(finding.footprint).isdisjoint(
        part.figures["locations"]
    )
