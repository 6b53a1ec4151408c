"""Whether a scan's findings are news of an open alert, and what its event then says."""

from surveil.alerts.alert import Alert, Event, highest
from surveil.alerts.lingering import half_of, rises_again, still_raised
from surveil.alerts.news import (
    SEVERITIES,
    flare_ups,
    further_clusters,
    news,
    retells,
    severity,
    tell_clusters,
    untold_clusters,
)
from surveil.alerts.wording import describe, headline, worst_first
from surveil.config.streams import Stream
from surveil.domain.findings import Analysis, Finding
from surveil.domain.timeline import Timeline

_STEEP = 2.5


class Telling:
    """One alert with the findings that have joined it. ``heir``: another has merged into it."""

    def __init__(
        self,
        stream: Stream,
        timeline: Timeline,
        scan: Analysis,
        alert: Alert,
        findings: list[Finding],
        heir: bool,
    ) -> None:
        self._stream, self._timeline, self._scan = stream, timeline, scan
        self._alert, self._findings, self._heir = alert, findings, heir

    def events(self) -> list[Event]:
        """The one that opens or updates it, or none."""
        alert, findings, lead = self._alert, self._findings, _lead(self._findings)
        self._follow_local_clusters()
        alert.detectors = sorted({*alert.detectors, *(each.detector for each in findings)})
        if self._is_beside_the_point(lead):
            return self._beside()
        level = max((severity(each) for each in findings), key=SEVERITIES.index)
        untold = untold_clusters(alert, lead, findings)
        changes = tell_clusters(self._stream, alert, untold)
        if alert.events and not (changes := self._changes(lead, level, changes)):
            return []
        self._take_figures(lead, level)
        return [self._event([lead, *untold], further_clusters(lead, findings, untold), changes)]

    def _changes(self, lead: Finding, level: str, clusters: list[str]) -> list[str]:
        stream, alert, timeline, now = self._stream, self._alert, self._timeline, self._scan.now
        changes = news(stream, alert, lead, level) + clusters
        if revised_away(stream, alert, timeline, now):
            changes.append("Earlier counts have been revised.")
        if not changes and rises_again(stream, alert, lead, timeline, now):
            changes.append("It has risen again.")
        return changes or self._other_news()

    def _other_news(self) -> list[str]:
        merged = ["It now includes another alert's cluster."] * self._heir
        return flare_ups(self._stream, self._alert, self._findings) or merged

    def _take_figures(self, lead: Finding, level: str) -> None:
        stream, alert, timeline, now = self._stream, self._alert, self._timeline, self._scan.now
        # Severity does not fall while the alert is open, so that it cannot flap.
        level = max(level, alert.told.get("severity", level), key=SEVERITIES.index)
        past = self._scan.period < stream.due_period(now)
        alert.told = describe(stream, lead, self._findings, past=past) | {"severity": level}
        alert.headline = headline(stream, lead)
        excesses = (abs(each.excess) for each in self._findings if not each.region_wide)
        alert.local_excess = max(excesses, default=None)
        of_a_kind = lead.change and timeline.kind == "cases"
        alert.counted = None if of_a_kind else alert.recount(stream, timeline, now)
        alert.corrected = alert.corrections(stream, timeline, now) if of_a_kind else None
        first, last = map(stream.calendar.period_of, (lead.start, lead.end))
        alert.whole = timeline.total(list(range(len(stream.geography))), first, last, now)

    def _is_beside_the_point(self, lead: Finding) -> bool:
        """Whether the figures last told say more: than the total's view of the same outbreak, than
        a lesser cluster next to one that has entered its baseline, or than a faint one next door.
        """
        told = self._alert.told
        if not self._alert.events or told["region_wide"]:
            return False
        if worst_first(told)[0] in lead.reach:
            return retells(self._alert, lead) and self._raised()
        lesser = abs(lead.excess) < abs(told["observed"] - told["expected"])
        faint = not lead.change and 0 < lead.excess < lead.expected
        faint &= told["observed"] > _STEEP * told["expected"]
        return lesser and (faint or self._raised())

    def _raised(self) -> bool:
        return still_raised(self._stream, self._alert, self._timeline, self._scan)

    def _beside(self) -> list[Event]:
        """The alert keeps its figures, by which its end is judged."""
        alert, period = self._alert, self._scan.period
        if self._raised():
            alert.lingered = max(period, alert.lingered or period)
        untold = untold_clusters(alert, None, self._findings)
        if changes := tell_clusters(self._stream, alert, untold) or self._other_news():
            return [self._event(untold, further_clusters(None, self._findings, untold), changes)]
        return []

    def _event(self, named: list[Finding], further: list[Finding], changes: list[str]) -> Event:
        alert = self._alert
        details = {key: value for key, value in alert.told["details"].items() if key != "clusters"}
        if further:
            details["clusters"] = [each.figures() for each in further]
        alert.told = alert.told | {"details": details}
        local = {i for each in named if not each.region_wide for i in each.locations}
        alert.spotted |= dict.fromkeys(sorted(local), self._scan.period)
        reached = [(location, _at_most(each)) for each in named for location in each.reach]
        known = {*alert.named, *dict(reached)}
        gaps = (pair for each in self._findings for pair in each.gaps.items() if pair[0] in known)
        alert.named = highest([*alert.named.items(), *reached, *gaps])
        alert.peak = max(alert.peak, *(abs(each.excess) for each in self._findings))
        summary = " ".join([alert.told["summary"], *changes])
        event = "updated" if alert.events else "opened"
        as_of = self._stream.calendar.date_at(self._scan.now)
        return alert.emit(event, as_of, summary=summary, changes=changes)

    def _follow_local_clusters(self) -> None:
        """Within a rise everywhere, a cluster that has been quiet is news when it comes back."""
        alert, period = self._alert, self._scan.period
        if len(alert.seen) == len(self._stream.geography):
            since = period - self._stream.quiet
            alert.spotted = {i: last for i, last in alert.spotted.items() if last >= since}
        local = (i for each in self._findings if not each.region_wide for i in each.locations)
        alert.spotted |= {location: period for location in local if location in alert.spotted}


def revised_away(stream: Stream, alert: Alert, timeline: Timeline, now: int) -> bool:
    """Whether revisions have taken back half of the excess that was told, or more.

    Of what cases are like: whether as many have been corrected, or half of all in the cluster.
    """
    excess = alert.told["observed"] - alert.told["expected"]
    if alert.corrected is not None:
        corrected = alert.corrections(stream, timeline, now)
        size = abs(excess) if alert.told["scored_by"] == "bernoulli" else alert.told["observed"]
        return corrected is not None and half_of(corrected - alert.corrected, size)
    counted = alert.recount(stream, timeline, now)
    return (
        alert.counted is not None
        and counted is not None
        and half_of(alert.counted - counted, excess)
    )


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
