"""Rates how severe a cluster is, by its size, its steepness, its growth and its rarity."""

from surveil.domain.findings import Finding
from surveil.domain.periods import DAYS_PER_YEAR

SEVERITIES = ("low", "medium", "high")

# A finding gets a point for each step that it reaches, and one more if it is rising.
_EXCESS_STEPS = (20, 100, 1000)
"""The steps in the number of cases above the usual count."""

_RATIO_STEPS = (2, 5)
"""The steps in the ratio between the observed and the usual count."""

_RARITY_STEPS = (1, 5)
"""The steps in the years between such clusters, by both the model and the history."""

_LEVELS = ((3, 5), (5, 20))
"""The points that "medium" and "high" need, and the least excess of each. A few cases are never
severe, however steep and rare they are."""


def severity(finding: Finding) -> str:
    """Returns "low", "medium" or "high", by the points that the finding earns."""
    usual = min(finding.usual or finding.expected, finding.expected)
    # A change in the characteristics of cases concerns all the cluster's cases.
    size = finding.observed if finding.change else abs(finding.observed - usual)
    lower, higher = sorted((finding.observed, usual))
    years = min(finding.rarity, finding.recurrence_days) / DAYS_PER_YEAR
    points = (
        sum(size >= step for step in _EXCESS_STEPS)
        + sum(higher >= step * lower for step in _RATIO_STEPS)
        + sum(years >= step for step in _RARITY_STEPS)
        + finding.rising
    )
    levels_reached = sum(
        points >= min_points and size >= min_size for min_points, min_size in _LEVELS
    )
    return SEVERITIES[levels_reached]


def highest_severity(*levels: str) -> str:
    return max(levels, key=SEVERITIES.index)
