"""Decides what is new in an alert's findings, by the excess that it has already reported.

An alert remembers the greatest excess that it has reported in each location, and in the region as
a whole. A finding is news as far as it goes beyond that.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from surveil.alerts.alert import Alert
from surveil.alerts.follow_up import GROWTH
from surveil.alerts.wording import place_names
from surveil.config.streams import Stream
from surveil.domain.findings import Finding
from surveil.domain.timeline import Timeline

_NEW_SHARE, _LEAST_SPREAD = 1 / 3, 4
"""A reported cluster's new places are news once they hold this part of its excess, in this many
cases or more."""

_FAR_ABOVE, _PLAIN_EXCESS = 4, 10
"""An excess is far above a figure at four times that figure, and ten cases more. A place that is
far above what was reported of it counts as new again."""

_PLAIN_RATIO = 2
"""New places are news, whatever lies beside them, at an excess of twice their expected count."""

_SMALL_PART = 1 / 4
"""Clusters that cover more of the map than this are parts of a rise of the whole region."""

_LEAST_GROWTH, _LEAST_SECOND_RISE = 2, 5
"""The fewest cases by which an excess must grow, and that a rise after a lull must have."""


@dataclass(frozen=True)
class News:
    """A sentence about a finding, and the number of excess cases that it reports anew."""

    finding: Finding
    sentence: str
    cases: float


def news_in(
    stream: Stream, alert: Alert, finding: Finding, timeline: Timeline, now: int
) -> list[News]:
    """Returns what one finding adds to the events that the alert has sent."""
    excess, news = abs(finding.excess), list(_new_places(stream, alert, finding))
    before, new = _reported_in(alert, finding), sum(each.cases for each in news)
    if before and 2 * new < excess and excess - new >= max(GROWTH * before, before + _LEAST_GROWTH):
        gap = "excess" if finding.excess > 0 else "shortfall"
        sentence = f"The {gap} has grown from {before:,.0f} to {excess:,.0f} cases."
        news.append(News(finding, sentence, excess - before))
    if not news and alert.events and _rises_again(stream, alert, finding, timeline, now):
        news.append(News(finding, "It has risen again.", excess))
    return news


def _reported_in(alert: Alert, finding: Finding) -> float:
    if finding.region_wide:
        return alert.reported_region_excess
    return sum(alert.reported_excess.get(location, 0) for location in finding.locations)


def dwarfs(finding: Finding, alert: Alert) -> bool:
    """Whether a finding is far above all that the alert has reported of its places."""
    reported = _reported_in(alert, finding)
    if finding.region_wide:
        reported = max(reported, sum(alert.reported_excess.values()))
    return _far_above(abs(finding.excess), reported)


def distinct(findings: Sequence[Finding]) -> list[Finding]:
    """Keeps one finding for each cluster that several detectors have found: the rarest.

    A rise of the whole region comes first. A rise of the total that the local clusters account
    for is only another view of them, and is kept if there is nothing else.
    """
    ranked = sorted(findings, key=lambda each: (-each.rarity, each.p_value))
    local, taken = list[Finding](), set[str]()
    for finding in (each for each in ranked if not each.region_wide):
        if 2 * len(taken.intersection(finding.locations)) < len(finding.locations):
            local.append(finding)
            taken.update(finding.locations)
    excess = sum(abs(each.excess) for each in local)
    wide = [
        each
        for each in ranked
        if each.everywhere
        and not accounts_for(excess, len(taken), abs(each.excess), len(each.locations))
    ]
    return wide[:1] + local or ranked[:1]


def accounts_for(local_excess: float, places: int, excess: float, all_places: int) -> bool:
    """Whether local clusters have half of a region-wide excess in a small part of the map."""
    return 2 * local_excess >= excess and 0 < places <= max(_SMALL_PART * all_places, 2)


def _new_places(stream: Stream, alert: Alert, finding: Finding) -> Iterator[News]:
    includes, excess = "It now includes" if alert.events else "It includes", abs(finding.excess)
    if finding.region_wide:
        if finding.everywhere and not alert.reported_region_excess:
            yield News(finding, "It now reaches the whole region.", excess)
        return
    gaps = finding.excess_by_location
    added = sorted(
        (i for i, gap in gaps.items() if gap > 0 and _is_new(gap, alert.reported_excess.get(i))),
        key=lambda location: -gaps[location],
    )
    cases = sum(gaps[location] for location in added)
    means = (usual for i, (_, usual) in zip(gaps, finding.members, strict=False) if i in added)
    plain = finding.members and cases >= max(_PLAIN_RATIO * sum(means), _PLAIN_EXCESS)
    spread = cases >= max(_NEW_SHARE * excess, _LEAST_SPREAD)
    if added and (spread or plain or not _reported_in(alert, finding)):
        places = place_names(stream.geography, added)
        if not alert.reported_excess.keys().isdisjoint(added):
            kind = "fall" if alert.low else "rise"
            yield News(finding, f"{includes} a sharp {kind} in {places}.", cases)
        elif alert.events and not alert.reported_region_excess:
            yield News(finding, f"It now reaches {places}.", cases)
        else:
            yield News(finding, f"{includes} a cluster in {places}.", cases)


def _is_new(excess: float, reported: float | None) -> bool:
    return reported is None or _far_above(excess, reported)


def _far_above(excess: float, reported: float) -> bool:
    return excess >= max(_FAR_ABOVE * reported, reported + _PLAIN_EXCESS)


def _rises_again(
    stream: Stream, alert: Alert, finding: Finding, timeline: Timeline, now: int
) -> bool:
    """Whether a finding lies wholly after the last event, with ordinary counts just before it."""
    first, last = map(stream.calendar.period_of, (finding.start, finding.end))
    back = max(last + 1 - first, stream.periods_a_week)
    reported_until = stream.calendar.period_of(date.fromisoformat(alert.last_figures["end"]))
    lull = first - back > max(reported_until, alert.last_sustained_period or 0)
    if not lull or finding.change or finding.excess < _LEAST_SECOND_RISE:
        return False
    columns = [stream.geography.index[location] for location in finding.locations]
    before = timeline.total(columns, first - back, last - back, now)
    # Far fewer cases than expected are a gap in the reports, and no lull.
    reported = 4 * (before + 1) >= finding.expected
    return reported and 3 * (before - finding.expected) < finding.excess
