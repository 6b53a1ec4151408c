"""Chooses the comparison group for the three case scans, and turns their clusters into findings."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from surveil.detection.context import Context
from surveil.detection.detectors.case_samples import Individuals
from surveil.detection.detectors.case_wording import FEWEST, Groups, describe
from surveil.detection.zones import ZoneGeometry, cluster_geometry, zones_of
from surveil.domain.arrays import Floats
from surveil.domain.errors import CannotRunError
from surveil.domain.findings import DetectorResult, Finding
from surveil.scans import Zones, zones_from_sets
from surveil.scans.usual import winsorised

_HISTORY = 3
"""The usual cases are known once the data span this many times the longest window."""

_STRONG = 15.0
"""A cluster with this log likelihood ratio can make the rest of the map look odd by contrast."""


@dataclass(frozen=True, eq=False)
class CaseScan:
    """Describes one scan of individuals that is to be run.

    routine: the stream is compared with its usual cases, not scanned as the papers do.
    usual: each window's comparison is the usual cases of its place and periods. A routine scan of
        the whole region has no other places to adjust for, and compares with the earlier cases.
    options: the arguments that all the scans take by name.
    """

    sample: Individuals
    zones: Zones
    duration: int
    routine: bool
    usual: bool
    options: dict[str, Any]


@dataclass(frozen=True)
class Found:
    """A cluster of any case scan. ``strength`` is its score as a log likelihood ratio."""

    zone: ZoneGeometry
    locations: tuple[int, ...]
    duration: int
    score: float
    strength: float
    p_value: float
    observed: float
    expected: float
    relative_risk: float | None = None
    members: tuple[tuple[int, float], ...] = ()
    details: dict[str, Any] = field(default_factory=dict)


Method = Callable[[Context, CaseScan], list[Found]]


def detect_with(
    context: Context, name: str, sample: Individuals, method: Method, direction: str
) -> DetectorResult:
    """Scans for unusual places, and then for a change in the whole region over time."""
    stream, settings = context.stream, context.stream.settings
    periods, locations = sample.shape
    spatial = settings.windows == "spatial"
    local = locations > 1 and settings.windows != "temporal"
    if not local and (spatial or periods == 1):
        raise CannotRunError(f"needs several {'locations' if spatial else 'periods'}")
    usual = settings.comparison == "usual" and periods >= _HISTORY * stream.max_duration
    usual &= not spatial
    duration = 1 if spatial else min(stream.max_duration, periods)
    options = {
        "replicates": context.replicates,
        "seed": context.seed(name),
        "early_stop": context.early_stop,
        "min_duration": min(settings.min_duration, duration),
        "max_duration": duration,
        "direction": direction,
        "max_clusters": context.max_clusters,
        "secondary": settings.secondary,
    }
    findings = []
    if local:
        scanned = sample.in_one_period() if spatial else sample
        case_scan = CaseScan(scanned, zones_of(stream), duration, usual, usual, options)
        for found, among in _local(context, case_scan, method):
            length = periods if spatial else found.duration
            groups = Groups.of(among, found.locations, found.duration, usual)
            findings.append(_finding(context, name, replace(found, duration=length), groups))
    if (usual or not local) and sample.differ:
        total = sample.in_one_place()
        case_scan = CaseScan(total, zones_from_sets([[0]], 1), duration, usual, False, options)
        for found in method(context, case_scan):
            groups = Groups.of(total, (0,), found.duration, usual)
            found = _discounted(found, _dispersion(total, found.duration, duration) if usual else 1)
            if min(found.score, found.strength) >= _STRONG:
                # Periods are pooled, so a change everywhere at once also shows in each place.
                findings = [f for f in findings if f.region_wide or f.score > found.score]
            whole = replace(found, locations=tuple(range(locations)), members=())
            findings.append(replace(_finding(context, name, whole, groups), region_wide=True))
    findings.sort(key=lambda finding: -finding.score)
    details = {
        "comparison": "usual" if usual else "all",
        "study_start": stream.calendar.first_day(context.snapshot.period + 1 - periods).isoformat(),
    }
    return DetectorResult(
        name, "ok", None, tuple(findings[: context.max_clusters]), details=details
    )


def _local(
    context: Context, case_scan: CaseScan, method: Method
) -> Iterator[tuple[Found, Individuals]]:
    """Yields each local cluster, with the individuals among which it was found.

    In a scan of both directions, a strong cluster is taken out before the next is looked for.
    Otherwise one town of young cases would make all the others look old.
    """
    settings, taken = context.stream.settings, set[int]()
    as_published = settings.comparison == "all" or settings.windows == "spatial"
    in_turn = case_scan.options["direction"] == "both" and not as_published
    for _ in range(context.max_clusters):
        sample = case_scan.sample
        clusters = method(context, case_scan) if sample.differ else []
        again = in_turn and bool(clusters) and clusters[0].strength >= _STRONG
        for found in clusters[: 1 if again else None]:
            yield _without(found, taken), sample
        if not again:
            return
        taken.update(clusters[0].locations)
        case_scan = replace(case_scan, sample=sample.where(~sample.at(clusters[0].locations)))


def _without(found: Found, taken: set[int]) -> Found:
    """Returns the cluster without the locations that earlier clusters have taken."""
    free = [i for i, location in enumerate(found.locations) if location not in taken]
    members = tuple(found.members[i] for i in free) if found.members else ()
    return replace(found, locations=tuple(found.locations[i] for i in free), members=members)


def _dispersion(total: Individuals, duration: int, scanned: int) -> float:
    """Returns the overdispersion of the region's values, which is at least 1.

    It is the factor by which their mean or spread has varied more than by chance, between earlier
    windows of this duration.
    """
    earlier = total.where(~total.within(scanned))
    if not earlier.differ:
        return 1.0

    def by_window(figures: Floats) -> Floats:
        by_period = np.bincount(earlier.rows, figures * earlier.weights, total.shape[0] - scanned)
        return np.convolve(by_period, np.ones(duration), "valid")

    sizes, everyone = by_window(np.ones(len(earlier.rows))), earlier.weights.sum()
    chance = sizes * (1 - sizes / everyone)
    figures = winsorised(earlier.values) if total.measure == "value" else earlier.values
    most = 1.0
    for _ in range(2 if total.measure == "value" else 1):
        figures = (figures - np.average(figures, weights=earlier.weights)) / (np.ptp(figures) or 1)
        variance = np.average(figures**2, weights=earlier.weights)
        if variance > 1e-20 and (chance > 0).any():
            ratios = by_window(figures)[chance > 0] ** 2 / (variance * chance[chance > 0])
            most = max(most, float(ratios.mean()))
        figures = figures**2
    return most


def _discounted(found: Found, dispersion: float) -> Found:
    """Divides a cluster's score and log p-value by the dispersion, as quasi-likelihood does."""
    if dispersion == 1:
        return found
    return replace(
        found,
        score=found.score / dispersion,
        strength=found.strength / dispersion,
        p_value=found.p_value ** (1 / dispersion),
        details={"dispersion": round(dispersion, 2)},
    )


def _finding(context: Context, name: str, found: Found, groups: Groups) -> Finding:
    """Builds a cluster's finding. One with too few cases to describe is withheld."""
    if groups.everyone.measure == "denominator" and found.relative_risk is None:
        found = _in_cases(found, groups)
    elif found.relative_risk is None:
        unusual = {"out_of_pattern": round(found.observed - found.expected)}
        found = replace(found, details=found.details | unusual)
    shown, cases = groups.may_be_described, context.snapshot.cases
    names = context.stream.settings.value_name, cases.categories if cases else ()
    return context.finding(
        name,
        found.locations,
        found.duration,
        observed=found.observed,
        expected=found.expected,
        score=found.score,
        p_value=found.p_value,
        relative_risk=found.relative_risk,
        members=found.members,
        log_likelihood_ratio=found.strength,
        change=describe(groups, *names) if shown else "too few to describe",
        withheld=None if shown else f"fewer than {FEWEST} cases are inside it, or outside",
        details=cluster_geometry(context.stream.geography, found.zone) | found.details,
    )


def _in_cases(found: Found, groups: Groups) -> Found:
    """Restates a cluster of individuals in cases, since a denominator's controls are not cases."""
    inside, *_, other = groups.parts.values()
    share = np.average(other.values, weights=other.weights)
    observed, expected = inside.values @ inside.weights, share * inside.weights.sum()
    return replace(found, observed=float(observed), expected=float(expected))


def accounted_for(cases: int, unusual: float) -> float:
    """Returns the expected count to show for a window: its ``cases`` less the ``unusual``.

    The unusual cases are those that would have to change for the window to match its comparison.
    """
    return max(round(cases - unusual, 1), 0.1)


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
