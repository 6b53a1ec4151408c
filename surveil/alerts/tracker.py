"""One outbreak is one alert: findings open, update, merge, resolve and retract it."""

from surveil.alerts.alert import Alert, Event, highest
from surveil.alerts.lingering import half_of, lingers_at, longest_lingering, still_raised
from surveil.alerts.news import (
    SEVERITIES,
    dwarfs,
    flare_ups,
    further_clusters,
    news,
    severity,
    tell_clusters,
    untold_clusters,
)
from surveil.alerts.problems import track_problems
from surveil.alerts.wording import describe, headline, worst_first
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
        found = [finding for finding in self._analysis.findings if finding.alert]
        for finding in sorted(found, key=lambda f: (-len(f.footprint), -f.rarity)):
            self._join(finding)
        for alert in self._open():
            if findings := self._support.get(alert.id):
                self._tell(alert, findings)
            elif self._analysis.again:
                continue
            elif not any(location in self._stream.geography.index for location in alert.seen):
                self._close(alert, "resolved", "Its locations are no longer watched.")
            elif self._revised_away(alert):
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
            there &= alert.began <= self._period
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

    def _tell(self, alert: Alert, findings: list[Finding]) -> None:
        stream, lead = self._stream, _lead(findings)
        self._follow_local_clusters(alert, findings)
        alert.detectors = sorted({*alert.detectors, *(each.detector for each in findings)})
        if self._is_beside_the_point(alert, lead):
            self._tell_beside(alert, findings)
            return
        level = max((severity(each) for each in findings), key=SEVERITIES.index)
        changes = news(stream, alert, lead, level) if alert.events else []
        untold = untold_clusters(alert, lead, findings)
        changes += tell_clusters(stream, alert, untold)
        if alert.events and self._revised_away(alert):
            changes.append("Earlier counts have been revised.")
        if alert.events and not (changes := changes or self._other_news(alert, findings)):
            return
        # Severity does not fall while the alert is open, so that it cannot flap.
        level = max(level, alert.told.get("severity", level), key=SEVERITIES.index)
        alert.told = describe(stream, lead, findings) | {"severity": level}
        excesses = (abs(each.excess) for each in findings if not each.region_wide)
        alert.local_excess = max(excesses, default=None)
        alert.headline = headline(stream, lead)
        of_a_kind = lead.change and self._timeline.kind == "cases"
        alert.counted = None if of_a_kind else self._recount(alert)
        alert.corrected = self._corrections(alert) if of_a_kind else None
        self._send(alert, [lead, *untold], further_clusters(lead, findings, untold), changes)

    def _is_beside_the_point(self, alert: Alert, lead: Finding) -> bool:
        """Whether it is a lesser cluster next to an outbreak that has entered its baseline."""
        told = alert.told
        if not alert.events or told["region_wide"] or worst_first(told)[0] in lead.locations:
            return False
        lesser = abs(lead.excess) < abs(told["observed"] - told["expected"])
        return lesser and still_raised(self._stream, alert, self._timeline, self._analysis)

    def _tell_beside(self, alert: Alert, findings: list[Finding]) -> None:
        """The alert keeps its figures, by which its end is judged."""
        alert.lingered = max(self._period, alert.lingered or self._period)
        untold = untold_clusters(alert, None, findings)
        changes = tell_clusters(self._stream, alert, untold) or self._other_news(alert, findings)
        if changes:
            self._send(alert, untold, further_clusters(None, findings, untold), changes)

    def _other_news(self, alert: Alert, findings: list[Finding]) -> list[str]:
        merged = ["It now includes another alert's cluster."] * (alert.id in self._heirs)
        return flare_ups(self._stream, alert, findings) or merged

    def _send(
        self, alert: Alert, named: list[Finding], further: list[Finding], changes: list[str]
    ) -> None:
        details = {key: value for key, value in alert.told["details"].items() if key != "clusters"}
        if further:
            details["clusters"] = [each.figures() for each in further]
        alert.told = alert.told | {"details": details}
        local = {i for each in named if not each.region_wide for i in each.locations}
        alert.spotted |= dict.fromkeys(sorted(local), self._period)
        reached = [(location, _at_most(each)) for each in named for location in each.reach]
        known = {*alert.named, *dict(reached)}
        gaps = (pair for each in self._support[alert.id] for pair in each.gaps.items())
        alert.peak = max(alert.peak, *(abs(each.excess) for each in self._support[alert.id]))
        alert.named = highest([*alert.named.items(), *reached, *(p for p in gaps if p[0] in known)])
        summary = " ".join([alert.told["summary"], *changes])
        event = "updated" if alert.events else "opened"
        self._events.append(alert.emit(event, self._as_of, summary=summary, changes=changes))

    def _follow_local_clusters(self, alert: Alert, findings: list[Finding]) -> None:
        """Within a rise everywhere, a cluster that has been quiet is news when it comes back."""
        if len(alert.seen) == len(self._stream.geography):
            since = self._period - self._stream.quiet
            alert.spotted = {i: period for i, period in alert.spotted.items() if period >= since}
        for location in (i for each in findings if not each.region_wide for i in each.locations):
            if location in alert.spotted:
                alert.spotted[location] = self._period

    def _close(self, alert: Alert, event: str, why: str, **fields: str) -> None:
        summary = f"{why} Last told: {alert.headline}"
        self._events.append(
            alert.emit(event, self._as_of, summary=summary, changes=[why], **fields)
        )

    def _recount(self, alert: Alert) -> float | None:
        return alert.recount(self._stream, self._timeline, self._analysis.now)

    def _corrections(self, alert: Alert) -> int | None:
        return alert.corrections(self._stream, self._timeline, self._analysis.now)

    def _revised_away(self, alert: Alert) -> bool:
        """Whether revisions have taken back half of the excess that was told, or more.

        Of what cases are like: whether as many have been corrected, or half of all in the cluster.
        """
        excess = alert.told["observed"] - alert.told["expected"]
        if alert.corrected is not None and (corrected := self._corrections(alert)) is not None:
            size = abs(excess) if alert.told["scored_by"] == "bernoulli" else alert.told["observed"]
            return half_of(corrected - alert.corrected, size)
        if alert.counted is None or (now := self._recount(alert)) is None:
            return False
        return half_of(alert.counted - now, excess)


def _at_most(finding: Finding) -> float:
    """The excess that one of its places may have, if it says no more than their sum."""
    everywhere = finding.region_wide and not finding.concentrated
    return 0.0 if finding.members or everywhere else abs(finding.excess)


def _lead(findings: list[Finding]) -> Finding:
    """The rarest local finding, unless most of a region-wide excess lies outside the local ones."""
    ranked = sorted(findings, key=lambda each: (-each.rarity, each.p_value))
    local = [each for each in ranked if not each.region_wide]
    wide = [each for each in ranked if each.region_wide]
    if not local or not wide:
        return ranked[0]
    explained = sum(each.excess for each in local if each.detector == local[0].detector)
    if wide[0].concentrated:
        # Its window may be longer than any cluster's.
        explained *= max(wide[0].days / local[0].days, 1)
    return wide[0] if wide[0].excess > 2 * explained else local[0]
