"""How severe a cluster is, by its size, its steepness, its growth and its rarity."""

from surveil.domain.findings import Finding
from surveil.domain.periods import DAYS_PER_YEAR

SEVERITIES = ("low", "medium", "high")

# A finding gets a point for each step that it reaches, and one more if it is rising.
_EXCESS_STEPS = (20, 100, 1000)
"""Cases above the usual count."""
_RATIO_STEPS = (2, 5)
"""Times the usual count."""
_RARITY_STEPS = (1, 5)
"""Years between such clusters, by both the model and the history."""

_LEVELS = ((3, 5), (5, 20))
"""The points that "medium" and "high" need, and the least excess of each. A few cases are never
severe, however steep and rare they are."""


def severity(finding: Finding) -> str:
    usual = min(finding.usual or finding.expected, finding.expected)
    # A change in the kind of cases concerns all those in the cluster.
    size = finding.observed if finding.change else abs(finding.observed - usual)
    lower, higher = sorted((finding.observed, usual))
    years = min(finding.rarity, finding.recurrence_days) / DAYS_PER_YEAR
    points = (
        sum(size >= step for step in _EXCESS_STEPS)
        + sum(higher >= step * lower for step in _RATIO_STEPS)
        + sum(years >= step for step in _RARITY_STEPS)
        + finding.rising
    )
    return SEVERITIES[sum(points >= least and size >= cases for least, cases in _LEVELS)]


def highest_severity(*levels: str) -> str:
    return max(levels, key=SEVERITIES.index)
