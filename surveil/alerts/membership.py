"""Decides which alert a finding belongs to, so that one outbreak is one alert and two are two.

A finding belongs to the alert that has its places. An outbreak can also spread: from the whole
region to any location, and while it is at strength to the locations next door. Once it has waned, a
cluster in new places is another outbreak.
"""

from collections.abc import Collection, Iterable, Sequence
from datetime import date

from surveil.alerts.alert import Alert, Event
from surveil.alerts.update_policy import distinct, dwarfs
from surveil.config.streams import Stream
from surveil.domain.findings import Analysis, Finding
from surveil.domain.timeline import Timeline

_WANED = 1 / 4
"""An outbreak has waned once its weekly excess has been under this part of its greatest for longer
than the quiet spell."""

_MERGING_SHARE = 1 / 4
"""Two alerts merge if each has this part of one cluster's excess."""

_STEEP_RATIO, _STEEP_EXCESS = 10, 10
"""A cluster with this many times its expected count, and this excess, is an outbreak of its own
even during an epidemic, whose local waves are seldom so steep."""


class Membership:
    """The rules of membership at one scan."""

    def __init__(self, stream: Stream, timeline: Timeline, scan: Analysis) -> None:
        self._stream, self._timeline, self._scan, self._period = stream, timeline, scan, scan.period

    def owners(
        self, finding: Finding, alerts: Sequence[Alert], supported: Collection[str]
    ) -> list[Alert]:
        """Returns the open alerts that a finding is part of. If there are several, they merge.

        ``alerts`` come oldest first. ``supported`` has the ids of those found in this scan so far.
        Alerts that have been sent merge only if one cluster lies in both, or between them.
        """
        alerts = [alert for alert in alerts if self._is_alike(finding, alert)]
        if finding.everywhere:
            return self._owners_of_a_wide_rise(finding, alerts, supported)
        shares = {alert.id: self._share(alert, finding) for alert in alerts}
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
                and (not holders or shares[alert.id] >= _MERGING_SHARE)
            )
        }
        return [alert for alert in alerts if alert is owner or alert.id in joining]

    def _owners_of_a_wide_rise(
        self, finding: Finding, alerts: Sequence[Alert], supported: Collection[str]
    ) -> list[Alert]:
        """The alert that has been region-wide, or else those that began with the rise and are
        found now. Of those that have been sent, only the oldest joins it."""
        if wide := [alert for alert in alerts if alert.everywhere is not None]:
            return wide[:1]
        since = self._onset(finding) - self._stream.quiet
        local = [alert for alert in alerts if alert.id in supported and alert.began >= since]
        return local[:1] + [alert for alert in local[1:] if not alert.events]

    def was_reported(
        self, finding: Finding, owners: Sequence[Alert], resolved: Sequence[Alert]
    ) -> bool:
        """Whether a longer lag or late reports have taken the scans back to a known outbreak."""
        reach = (*finding.footprint, *finding.neighbours)
        known = [
            alert for alert in owners if max(alert.last_period_by_location.values()) > self._period
        ]
        known += [
            alert
            for alert in (() if owners else resolved)
            if self._is_alike(finding, alert)
            and _marked(alert.last_period_by_location, reach, self._period)
        ]
        return any(not dwarfs(finding, alert) for alert in known)

    def add(self, finding: Finding, alert: Alert) -> None:
        """Records a finding's places as the alert's. A waned alert gains no new ones."""
        _mark(alert.last_period_by_location, finding.footprint, self._period)
        alert.began = min(alert.began, self._onset(finding))
        if finding.everywhere:
            alert.everywhere = max(self._period, alert.everywhere or 0)
            return
        own = [
            i
            for i in finding.footprint
            if i in alert.last_raised_by_location or not self._has_waned(alert)
        ]
        _mark(alert.last_raised_by_location, own, self._onset(finding))
        self.mark_raised(alert, finding.figures(), own)

    def mark_raised(self, alert: Alert, figures: Event, locations: Collection[str]) -> None:
        """Records which of these locations of a cluster are raised in the newest week.

        A window goes on finding an outbreak after its end, and one place can keep a whole cluster
        raised. So a location counts only if it still has half of its own weekly excess.
        """
        stream, week = self._stream, self._stream.periods_a_week
        days = (date.fromisoformat(figures[end]) for end in ("start", "end"))
        first, last = map(stream.calendar.period_of, days)
        ended = set()
        # An incomplete week cannot show that a rise is over.
        if first <= self._period - week and not self._scan.nowcast:
            for member in figures["members"]:
                halfway = (member["observed"] + member["expected"]) / 2 * week / (last + 1 - first)
                high = member["location"] in locations and member["observed"] > member["expected"]
                if high and self._newest_week(member["location"]) < halfway:
                    ended.add(member["location"])
        _mark(
            alert.last_raised_by_location,
            (each for each in locations if each not in ended),
            self._period,
        )

    def _newest_week(self, location: str) -> float:
        first, column = self._period + 1 - self._stream.periods_a_week, self._stream.geography.index
        return self._timeline.total([column[location]], first, self._period, self._scan.now)

    def note_strength(self, alert: Alert, findings: Sequence[Finding], lingering: float) -> None:
        """Records the alert's weekly excess: that of its findings, or of a part that lingers."""
        week = self._stream.periods_a_week
        rates = (abs(f.excess) * week / max(self._length(f), week) for f in distinct(findings))
        excess = max(sum(rates), lingering)
        if not self._has_waned(alert) and excess and excess >= _WANED * alert.height:
            alert.strong = max(alert.strong, self._period)
            if excess > alert.height:
                alert.height, alert.peaked = excess, max(alert.peaked, self._period)

    def _is_alike(self, finding: Finding, alert: Alert) -> bool:
        """A scan that has gone back must not join an outbreak that began long after its period."""
        in_time = alert.began - self._stream.quiet <= self._period
        return alert.kind == "cluster" and alert.low == finding.low and in_time

    def _has_waned(self, alert: Alert) -> bool:
        return self._period - alert.strong > self._stream.quiet

    def _can_merge(self, *alerts: Alert) -> bool:
        """Only local outbreaks at strength grow together."""
        return all(each.everywhere is None and not self._has_waned(each) for each in alerts)

    def _share(self, alert: Alert, finding: Finding) -> float:
        """The part of a finding's focus in the alert's places. A waned alert needs most of it."""
        since, excess = self._since(alert, finding, self._stream.quiet), finding.excess_by_location
        parts = {location: max(excess[location], 1e-9) for location in finding.focus}
        held = sum(
            part for i, part in parts.items() if _marked(alert.last_raised_by_location, [i], since)
        )
        share = held / sum(parts.values())
        return share if share >= 0.5 or not self._has_waned(alert) else 0.0

    def _spreads_to(self, alert: Alert, finding: Finding) -> bool:
        stream = self._stream
        # The alert's places must have been raised until the week before the finding began.
        since = self._since(alert, finding, stream.periods_a_week)
        if not self._has_waned(alert) and _marked(
            alert.last_raised_by_location, finding.neighbours, since
        ):
            return True
        if alert.everywhere is None or finding.region_wide:
            return alert.everywhere is not None
        # A plain outbreak that begins long after a rise of the whole region is another one.
        steep = finding.observed >= _STEEP_RATIO * finding.expected
        later = self._onset(finding) > alert.began + stream.max_duration
        if steep and finding.excess >= _STEEP_EXCESS and later:
            return False
        return alert.everywhere >= self._since(alert, finding, stream.quiet + stream.max_duration)

    def _since(self, alert: Alert, finding: Finding, gap: int) -> int:
        """The period from which an alert's places must have been raised for a finding to follow.

        No scan lies between one that went back and the newest, so their windows need only meet.
        """
        went_back = alert.last_detected_period > max(alert.last_period_by_location.values())
        return self._onset(finding) - gap - self._stream.max_duration * went_back

    def _onset(self, finding: Finding) -> int:
        return self._stream.calendar.period_of(finding.start)

    def _length(self, finding: Finding) -> int:
        return self._stream.calendar.period_of(finding.end) + 1 - self._onset(finding)


def _mark(last_periods: dict[str, int], locations: Iterable[str], period: int) -> None:
    """Raises each location's last period to this one."""
    for location in locations:
        last_periods[location] = max(period, last_periods.get(location, period))


def _marked(last_periods: dict[str, int], locations: Iterable[str], since: int) -> bool:
    return any(last_periods.get(location, since - 1) >= since for location in locations)
