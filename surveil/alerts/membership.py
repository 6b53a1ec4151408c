"""Decides which alert a finding belongs to, so that one outbreak is one alert and two are two.

A finding belongs to the alert that already has its locations. An outbreak can also spread: from
the whole region to any location, and to neighbouring locations until the outbreak has waned. After
that, a cluster in new locations is another outbreak.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import date

from surveil.alerts.alert import Alert
from surveil.alerts.update_policy import distinct_clusters, far_exceeds_reported
from surveil.config.streams import Stream
from surveil.domain.events import Figures
from surveil.domain.findings import Analysis, Finding
from surveil.domain.timeline import Timeline

_MIN_EXCESS = 1e-9
"""A location weighs at least this much in a cluster, so that the weights never add up to 0."""


@dataclass(frozen=True)
class _Policy:
    """Holds the thresholds that decide which alert a finding belongs to."""

    waned_share: float = 1 / 4
    """An outbreak has waned once its weekly excess has been under this share of its peak for
    longer than the stream's quiet spell."""

    waned_claim_share: float = 0.5
    """A waned alert keeps a finding only if its locations hold this share of the excess."""

    merging_share: float = 1 / 4
    """Two alerts merge if each has this share of one cluster's excess."""

    steep_ratio: int = 10
    """A cluster with this many times its expected count can be a separate outbreak even during an
    epidemic, whose local waves are seldom so steep."""

    steep_excess: int = 10
    """A steep cluster also needs this many excess cases to be a separate outbreak."""


_POLICY = _Policy()


class Membership:
    """Assigns one scan's findings to alerts, and records each alert's locations and strength."""

    def __init__(self, stream: Stream, timeline: Timeline, scan: Analysis) -> None:
        self._stream, self._timeline, self._scan = stream, timeline, scan
        self._period = scan.period

    def owners(
        self, finding: Finding, alerts: Sequence[Alert], supported: Collection[str]
    ) -> list[Alert]:
        """Returns the open alerts that a finding is part of. If there are several, they merge.

        ``alerts`` come oldest first. ``supported`` has the ids of those found in this scan so far.
        Alerts that have been sent merge only if one cluster lies in both, or between them.
        """
        alerts = [alert for alert in alerts if self._is_compatible(finding, alert)]
        if finding.everywhere:
            return self._owners_of_region_wide_rise(finding, alerts, supported)
        shares = {alert.id: self._share_of_excess(alert, finding) for alert in alerts}
        holders = [alert for alert in alerts if shares[alert.id]]
        sources = [alert for alert in alerts if self._spreads_to(alert, finding)]
        if not holders and not sources:
            return []
        owner = max(holders, key=lambda alert: shares[alert.id]) if holders else sources[0]
        joining = {
            alert.id
            for alert in (*holders, *sources)
            if not alert.events
            or (
                self._can_merge(alert, owner)
                and (not holders or shares[alert.id] >= _POLICY.merging_share)
            )
        }
        return [alert for alert in alerts if alert is owner or alert.id in joining]

    def _owners_of_region_wide_rise(
        self, finding: Finding, alerts: Sequence[Alert], supported: Collection[str]
    ) -> list[Alert]:
        """Returns the alerts that a rise of the whole region belongs to.

        The oldest alert that has been region-wide takes the rise. Failing that, the candidates are
        the alerts that began with the rise and are found in this scan. The oldest of those takes
        the rise, along with any that have sent no event yet.
        """
        if wide := [alert for alert in alerts if alert.last_region_wide_period is not None]:
            return wide[:1]
        since = self._onset(finding) - self._stream.quiet
        local = [alert for alert in alerts if alert.id in supported and alert.began >= since]
        return local[:1] + [alert for alert in local[1:] if not alert.events]

    def was_reported(
        self, finding: Finding, owners: Sequence[Alert], resolved: Sequence[Alert]
    ) -> bool:
        """Returns whether a finding of an earlier period only repeats a known outbreak.

        A longer lag or late reports can take the scans back to periods that an open or a resolved
        alert has covered. A finding far above what that alert reported is no repeat.
        """
        nearby = (*finding.footprint, *finding.neighbours)
        known = [
            alert for alert in owners if max(alert.last_period_by_location.values()) > self._period
        ]
        known += [
            alert
            for alert in (() if owners else resolved)
            if self._is_compatible(finding, alert)
            and _any_since(alert.last_period_by_location, nearby, self._period)
        ]
        return any(not far_exceeds_reported(finding, alert) for alert in known)

    def add(self, finding: Finding, alert: Alert) -> None:
        """Records that a finding belongs to the alert.

        A waned alert gains no new raised locations.
        """
        _advance(alert.last_period_by_location, finding.footprint, self._period)
        alert.began = min(alert.began, self._onset(finding))
        if finding.everywhere:
            alert.last_region_wide_period = max(self._period, alert.last_region_wide_period or 0)
            return
        own = [
            location
            for location in finding.footprint
            if location in alert.last_raised_by_location or not self._has_waned(alert)
        ]
        _advance(alert.last_raised_by_location, own, self._onset(finding))
        self.mark_raised(alert, finding.figures(), own)

    def mark_raised(self, alert: Alert, figures: Figures, locations: Collection[str]) -> None:
        """Records which of these locations of a cluster are raised in the newest week.

        A scan window goes on finding an outbreak after the outbreak's end, and one location can
        keep a whole cluster raised. So a location counts only if it still has half of its own
        weekly excess.
        """
        stream, week = self._stream, self._stream.periods_a_week
        days = (date.fromisoformat(figures[end]) for end in ("start", "end"))
        first, last = map(stream.calendar.period_of, days)
        ended = set()
        # An incomplete week cannot show that a rise is over.
        if first <= self._period - week and not self._scan.nowcast:
            for member in figures["members"]:
                halfway = (member["observed"] + member["expected"]) / 2 * week / (last + 1 - first)
                had_excess = (
                    member["location"] in locations and member["observed"] > member["expected"]
                )
                if had_excess and self._cases_in_newest_week(member["location"]) < halfway:
                    ended.add(member["location"])
        _advance(
            alert.last_raised_by_location,
            (each for each in locations if each not in ended),
            self._period,
        )

    def _cases_in_newest_week(self, location: str) -> float:
        first = self._period + 1 - self._stream.periods_a_week
        column = self._stream.geography.index[location]
        return self._timeline.total([column], first, self._period, self._scan.now)

    def record_weekly_excess(
        self, alert: Alert, findings: Sequence[Finding], sustained_excess: float
    ) -> None:
        """Updates the alert's peak, and the last period in which the outbreak was strong.

        The weekly excess is that of the findings, or ``sustained_excess`` if that is greater.
        ``sustained_excess`` is the excess of a part that is still raised without a finding.
        """
        week = self._stream.periods_a_week
        weekly_excesses = (
            abs(each.excess) * week / max(self._length(each), week)
            for each in distinct_clusters(findings)
        )
        excess = max(sum(weekly_excesses), sustained_excess)
        if (
            not self._has_waned(alert)
            and excess
            and excess >= _POLICY.waned_share * alert.peak_weekly_excess
        ):
            alert.last_strong_period = max(alert.last_strong_period, self._period)
            if excess > alert.peak_weekly_excess:
                alert.peak_weekly_excess, alert.peak_period = (
                    excess,
                    max(alert.peak_period, self._period),
                )

    def _is_compatible(self, finding: Finding, alert: Alert) -> bool:
        """Returns whether an alert is about a cluster in the finding's direction, and in time.

        The scan of an earlier period must not join an outbreak that began long after that period.
        """
        in_time = alert.began - self._stream.quiet <= self._period
        return alert.kind == "cluster" and alert.low == finding.low and in_time

    def _has_waned(self, alert: Alert) -> bool:
        return self._period - alert.last_strong_period > self._stream.quiet

    def _can_merge(self, *alerts: Alert) -> bool:
        """Returns whether all the alerts are local and have not waned, as merging requires."""
        return all(
            each.last_region_wide_period is None and not self._has_waned(each) for each in alerts
        )

    def _share_of_excess(self, alert: Alert, finding: Finding) -> float:
        """Returns the share of the excess in a finding's focus that is in the alert's locations.

        For a waned alert, a share under ``waned_claim_share`` counts as 0.
        """
        since = self._raised_since(alert, finding, self._stream.quiet)
        excess = finding.excess_by_location
        weights = {location: max(excess[location], _MIN_EXCESS) for location in finding.focus}
        held = sum(
            weight
            for location, weight in weights.items()
            if _any_since(alert.last_raised_by_location, [location], since)
        )
        share = held / sum(weights.values())
        return share if share >= _POLICY.waned_claim_share or not self._has_waned(alert) else 0.0

    def _spreads_to(self, alert: Alert, finding: Finding) -> bool:
        """Returns whether a finding is the spread of the alert's outbreak.

        An outbreak spreads to neighbouring locations, or from the whole region to any location
        for as long as the region is raised.
        """
        stream = self._stream
        # The alert's places must have been raised until the week before the finding began.
        since = self._raised_since(alert, finding, stream.periods_a_week)
        if not self._has_waned(alert) and _any_since(
            alert.last_raised_by_location, finding.neighbours, since
        ):
            return True
        if alert.last_region_wide_period is None:
            return False
        # A steep cluster that begins long after the region-wide rise began is another outbreak.
        steep = finding.observed >= _POLICY.steep_ratio * finding.expected
        later = self._onset(finding) > alert.began + stream.max_duration
        if steep and finding.excess >= _POLICY.steep_excess and later:
            return False
        return alert.last_region_wide_period >= self._raised_since(
            alert, finding, stream.quiet + stream.max_duration
        )

    def _raised_since(self, alert: Alert, finding: Finding, gap: int) -> int:
        """Returns the period since which an alert must have been raised to lead to a finding.

        That period is ``gap`` periods before the finding's onset. If the alert was last found by a
        scan that went back, no scan lies between that scan and the newest, so their windows need
        only meet.
        """
        went_back = alert.last_detected_period > max(alert.last_period_by_location.values())
        unscanned = self._stream.max_duration if went_back else 0
        return self._onset(finding) - gap - unscanned

    def _onset(self, finding: Finding) -> int:
        """Returns the first period of a finding."""
        return self._stream.calendar.period_of(finding.start)

    def _length(self, finding: Finding) -> int:
        """Returns the number of periods that a finding covers."""
        return self._stream.calendar.period_of(finding.end) + 1 - self._onset(finding)


def _advance(last_periods: dict[str, int], locations: Iterable[str], period: int) -> None:
    """Moves each location's last period forward to ``period``, and never back."""
    for location in locations:
        last_periods[location] = max(period, last_periods.get(location, period))


def _any_since(last_periods: dict[str, int], locations: Iterable[str], since: int) -> bool:
    """Returns whether any of the locations has a last period of ``since`` or later."""
    return any(last_periods.get(location, since - 1) >= since for location in locations)
