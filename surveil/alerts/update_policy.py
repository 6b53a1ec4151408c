"""Decides what is new in an alert's findings, given the excess that the alert has reported.

An alert remembers the greatest excess that it has reported in each location, and in the region as
a whole. A finding is news as far as it goes beyond that.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

from surveil.alerts.alert import Alert
from surveil.alerts.follow_up import GROWTH_FACTOR
from surveil.alerts.wording import place_names
from surveil.config.streams import Stream
from surveil.domain.findings import Finding
from surveil.domain.timeline import Timeline


@dataclass(frozen=True)
class _Policy:
    """Holds the thresholds that decide what is worth an update."""

    spread_share: float = 1 / 3
    """A reported cluster's new locations are news once they hold this share of its excess."""

    min_spread_cases: int = 4
    """New locations that are news by their share also need this many excess cases."""

    large_excess_ratio: int = 2
    """New locations are news, whatever their share, if their excess is this many times their
    expected count and at least ``large_excess_cases``."""

    large_excess_cases: int = 10
    """An excess, or the growth of an excess, needs this many cases to count as large."""

    far_above_ratio: int = 4
    """An excess is far above the reported excess at this many times that figure, and
    ``large_excess_cases`` more. A location that is so far above counts as new again."""

    max_local_share: float = 1 / 4
    """Clusters that cover a greater share of the locations are parts of a region-wide rise."""

    always_local_locations: int = 2
    """Clusters in this many locations or fewer are local, however small the region is."""

    min_growth_cases: int = 2
    """An excess must grow by this many cases for its growth to be news."""

    min_second_rise_cases: int = 5
    """A rise after a lull needs this many excess cases."""

    lull_excess_divisor: int = 3
    """A lull has less excess than the rise after it, divided by this number."""

    reporting_gap_divisor: int = 4
    """Fewer cases than the expected count divided by this number are a reporting gap, no lull."""


_POLICY = _Policy()


@dataclass(frozen=True)
class News:
    """Holds a sentence about a finding, and the excess cases that the sentence newly reports."""

    finding: Finding
    sentence: str
    cases: float


def find_news(
    stream: Stream, alert: Alert, finding: Finding, timeline: Timeline, now: int
) -> list[News]:
    """Returns what one finding adds to the events that the alert has sent."""
    excess = abs(finding.excess)
    news = list(_news_of_spread(stream, alert, finding))
    before = _reported_excess(alert, finding)
    in_new_places = sum(each.cases for each in news)
    has_grown = excess - in_new_places >= max(
        GROWTH_FACTOR * before, before + _POLICY.min_growth_cases
    )
    if before and 2 * in_new_places < excess and has_grown:
        noun = "excess" if finding.excess > 0 else "shortfall"
        sentence = f"The {noun} has grown from {before:,.0f} to {excess:,.0f} cases."
        news.append(News(finding, sentence, excess - before))
    if not news and alert.events and _rises_again(stream, alert, finding, timeline, now):
        news.append(News(finding, "It has risen again.", excess))
    return news


def _reported_excess(alert: Alert, finding: Finding) -> float:
    """Returns the excess that the alert has already reported in the finding's locations."""
    if finding.region_wide:
        return alert.reported_region_excess
    return sum(alert.reported_excess.get(location, 0) for location in finding.locations)


def far_exceeds_reported(finding: Finding, alert: Alert) -> bool:
    """Returns whether a finding is far above all that the alert has reported of its locations."""
    reported = _reported_excess(alert, finding)
    if finding.region_wide:
        reported = max(reported, sum(alert.reported_excess.values()))
    return _far_above(abs(finding.excess), reported)


def distinct_clusters(findings: Sequence[Finding]) -> list[Finding]:
    """Keeps only the rarest finding of each cluster that several detectors have found.

    A local finding is a duplicate if rarer findings have half of its locations or more. A rise of
    the whole region comes first. A rise of the total that the local clusters account for is only
    another view of those clusters, and is kept only if there is nothing else.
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
    return (wide[:1] + local) or ranked[:1]


def accounts_for(local_excess: float, places: int, excess: float, all_places: int) -> bool:
    """Returns whether local clusters hold half of a region-wide excess in few locations.

    The clusters have ``local_excess`` in ``places`` locations, and the region has ``excess`` in
    ``all_places`` locations.
    """
    max_places = max(_POLICY.max_local_share * all_places, _POLICY.always_local_locations)
    return 2 * local_excess >= excess and 0 < places <= max_places


def _news_of_spread(stream: Stream, alert: Alert, finding: Finding) -> Iterator[News]:
    """Yields at most one piece of news: that the outbreak has reached new locations."""
    includes = "It now includes" if alert.events else "It includes"
    excess = abs(finding.excess)
    if finding.region_wide:
        if finding.everywhere and not alert.reported_region_excess:
            yield News(finding, "It now reaches the whole region.", excess)
        return
    excess_by_location = finding.excess_by_location
    added = sorted(
        (
            location
            for location, local_excess in excess_by_location.items()
            if local_excess > 0 and _is_new(local_excess, alert.reported_excess.get(location))
        ),
        key=lambda location: -excess_by_location[location],
    )
    cases = sum(excess_by_location[location] for location in added)
    expected_counts = (
        expected
        for location, (_, expected) in zip(excess_by_location, finding.members, strict=False)
        if location in added
    )
    is_large = finding.members and cases >= max(
        _POLICY.large_excess_ratio * sum(expected_counts), _POLICY.large_excess_cases
    )
    has_spread = cases >= max(_POLICY.spread_share * excess, _POLICY.min_spread_cases)
    if added and (has_spread or is_large or not _reported_excess(alert, finding)):
        places = place_names(stream.geography, added)
        if not alert.reported_excess.keys().isdisjoint(added):
            kind = "fall" if alert.low else "rise"
            yield News(finding, f"{includes} a sharp {kind} in {places}.", cases)
        elif alert.events and not alert.reported_region_excess:
            yield News(finding, f"It now reaches {places}.", cases)
        else:
            yield News(finding, f"{includes} a cluster in {places}.", cases)


def _is_new(excess: float, reported: float | None) -> bool:
    """Returns whether a location was never reported, or is far above its reported excess."""
    return reported is None or _far_above(excess, reported)


def _far_above(excess: float, reported: float) -> bool:
    return excess >= max(_POLICY.far_above_ratio * reported, reported + _POLICY.large_excess_cases)


def _rises_again(
    stream: Stream, alert: Alert, finding: Finding, timeline: Timeline, now: int
) -> bool:
    """Returns whether a finding lies wholly after the last event, and follows ordinary counts."""
    first, last = map(stream.calendar.period_of, (finding.start, finding.end))
    lag = max(last + 1 - first, stream.periods_a_week)
    reported_until = stream.calendar.period_of(date.fromisoformat(alert.last_figures["end"]))
    follows_a_pause = first - lag > max(reported_until, alert.last_sustained_period or 0)
    if not follows_a_pause or finding.change or finding.excess < _POLICY.min_second_rise_cases:
        return False
    columns = [stream.geography.index[location] for location in finding.locations]
    before = timeline.total(columns, first - lag, last - lag, now)
    reports_arrived = _POLICY.reporting_gap_divisor * (before + 1) >= finding.expected
    was_ordinary = _POLICY.lull_excess_divisor * (before - finding.expected) < finding.excess
    return reports_arrived and was_ordinary
