"""Decides which locations stand for a finding when findings are joined into episodes and alerts."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from surveil.detection.neighbours import NEXT_DOOR, connected_parts, neighbours
from surveil.domain.findings import DetectorResult, Finding
from surveil.domain.forecasts import Series
from surveil.domain.geography import Geography

_CORE_SHARE = 0.85
"""The part of a cluster's excess that its footprint holds."""

_EXPLAINING, _PLAIN_EVIDENCE = 2, 5.0
"""A detector's two best clusters may account for a rise, and any further one with this evidence."""

_EARLIER = 52
"""The number of periods before a rise that give each location's usual share."""

_DEVIATIONS = 3
"""A place holds a rise only if its gain in share exceeds this many standard deviations."""


def placed(
    geography: Geography, series: Series, results: Sequence[DetectorResult]
) -> tuple[DetectorResult, ...]:
    """Returns the results with each finding's footprint and neighbours filled in.

    A rise in the total is everywhere, unless one location, or one detector's strongest local
    clusters, hold most of it. Then it is there, or where the larger cluster is, and does not draw
    distant outbreaks into one alert.
    """
    best = [_strongest(result) for result in results]

    def place(finding: Finding) -> Finding:
        footprint = _core(finding)
        if finding.region_wide and finding.excess > 0 and len(geography) > 1:
            footprint = _source(geography, series, best, finding) or footprint
        focus = _focus(geography, finding, footprint)
        return replace(
            finding,
            footprint=footprint,
            focus=tuple(geography.ids[column] for column in focus),
            neighbours=tuple(geography.ids[column] for column in neighbours(geography, focus)),
            eligible=not finding.withheld,
        )

    return tuple(replace(r, findings=tuple(map(place, r.findings))) for r in results)


def _core(finding: Finding) -> tuple[str, ...]:
    """Returns the locations that hold most of a finding's excess.

    The fringe is left out, so that it cannot join two outbreaks into one.
    """
    if not finding.members:
        return finding.locations
    excess, core, held = finding.excess_by_location, set[str](), 0.0
    for location in sorted(excess, key=lambda each: -excess[each]):
        if not core or held < _CORE_SHARE * abs(finding.excess):
            core.add(location)
            held += excess[location]
    return tuple(location for location in finding.locations if location in core)


def _focus(geography: Geography, finding: Finding, footprint: Sequence[str]) -> list[int]:
    """Returns the footprint's group of touching locations that has the most excess.

    Without figures by location, or without coordinates, that is the whole footprint.
    """
    columns = [geography.index[location] for location in footprint]
    if not finding.members or len(columns) == 1 or geography.coordinates is None:
        return columns
    excess, groups = finding.excess_by_location, connected_parts(geography, columns, NEXT_DOOR)
    return max(groups, key=lambda group: sum(excess[geography.ids[column]] for column in group))


def _strongest(result: DetectorResult) -> list[Finding]:
    """Returns the local findings of one detector that may account for a rise of the total."""
    local = [finding for finding in result.findings if not finding.region_wide]
    return local[:_EXPLAINING] + [f for f in local[_EXPLAINING:] if f.evidence >= _PLAIN_EVIDENCE]


def _source(
    geography: Geography, series: Series, best: Sequence[Sequence[Finding]], wide: Finding
) -> tuple[str, ...] | None:
    """Returns the locations that hold most of a rise of the total, or None if it is spread out.

    A long outbreak wears its clusters' own excess down. So the counts are asked too: are a place's
    more than halfway from its earlier share of the total to having all of the rise?
    """
    start = max(series.calendar.period_of(wide.start) - series.first_period, 0)
    before = np.nansum(series.counts[:start][-_EARLIER:], axis=0) + 0.5
    shares, cases = before / before.sum(), np.nansum(series.counts[start:], axis=0)
    beyond = cases - shares * cases.sum()

    def hold_most(columns: list[int]) -> bool:
        rest = max(1 - shares[columns].sum(), 0)
        noise = _DEVIATIONS * math.sqrt(cases.sum() * rest * (1 - rest))
        return bool(rest > 1e-9 and beyond[columns].sum() > max(rest * wide.excess / 2, noise))

    for local in filter(None, best):
        columns = [geography.index[location] for each in local for location in each.locations]
        # Clusters that may cover much of the map were chosen for their excess, and prove little.
        few = len(columns) <= max(len(geography) / 4, _EXPLAINING)
        # A cluster's cases may be from before the rise.
        then = cases[columns].sum() - shares[columns].sum() * wide.expected
        large = 2 * sum(each.excess for each in local) > wide.excess
        if (large and (4 * then > wide.excess or not cases.any())) or (few and hold_most(columns)):
            return _core(max(local, key=lambda each: each.excess))
    highest = int(beyond.argmax())
    return (geography.ids[highest],) if hold_most([highest]) else None
