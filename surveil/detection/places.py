"""Narrows a scan's zones to the places that have the excess.

A zone is a compact shape, so it takes in bystanders, misses a place just outside it, and may span
two unrelated outbreaks. Its score and p-value stay, since they are the calibrated ones.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from surveil.config.streams import Stream
from surveil.detection.neighbours import (
    NEARBY,
    NEXT_DOOR,
    connected_parts,
    nearest_locations,
    touching,
)
from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.findings import Finding, Searched
from surveil.domain.forecasts import Forecast
from surveil.scans.results import interval_against_expected
from surveil.scans.significance import Replicates
from surveil.scans.subsets import best_subset, log_ratio_terms

_INTERVAL = "relative_risk_interval"

_OUTSIDER_PENALTY = 1.5
"""The log likelihood ratio that a location outside the zone must add in order to be named."""

_MILDER_RISE = 4.0
"""Locations that the best subset leaves behind are named too if together they have this log
likelihood ratio. A city may hold most of the cases at a lower relative risk than its suburb."""

_PLAINLY_RAISED = 4.0
"""The log likelihood ratio from which one location is plainly raised."""

_DIFFERENT_COURSE = 3.0
"""Two places run different courses if separate relative risks gain this Poisson log likelihood
ratio a period. Chance gives a half, so this leaves room for overdispersion."""

_OUTBREAK_ALONE = 5.0
"""Part of a cluster is an outbreak by itself if its log likelihood ratio passes the logarithm of
the number of locations by this much, which chance gives in under one scan in a hundred."""


def narrowed(
    stream: Stream,
    zones: Sequence[Finding],
    counts: Floats,
    fit: Forecast,
    replicates: Replicates,
    last_period: int,
) -> list[Finding]:
    """Returns the findings, best first, each with only the locations that have its excess.

    ``counts`` are those that ``fit`` forecasts, up to ``last_period``. A zone that holds several
    outbreaks gives a finding for each. The lesser ones are scored by themselves.
    """
    calendar, settings, found = stream.calendar, stream.settings, []
    taken = np.zeros(len(stream.geography), dtype=bool)
    for zone in zones:
        first, last = (calendar.period_of(day) - last_period - 1 for day in (zone.start, zone.end))
        rows = slice(len(counts) + first, len(counts) + last + 1)
        cells = _Cells(stream, zone, counts[rows], fit.expected[rows], fit.dispersion[rows], taken)
        for number, part in enumerate(cells.outbreaks()):
            finding = cells.finding(part)
            if number:
                score = cells.ratio(part)
                p_value = replicates.p_values(score)[0]
                finding = replace(
                    finding,
                    score=score,
                    p_value=p_value,
                    recurrence_days=calendar.days / p_value,
                    searched=None,
                    details={_INTERVAL: finding.details[_INTERVAL]},
                )
            if finding.observed >= settings.min_cases and finding.excess > 0:
                found.append(finding)
                taken[cells.columns[part]] = True
    return sorted(found, key=lambda finding: -finding.score)


class _Cells:
    """The cells of one zone and of the locations around it, less those named by a better zone.

    A *part* is an array of positions among ``columns``.
    """

    def __init__(
        self,
        stream: Stream,
        zone: Finding,
        counts: Floats,
        expected: Floats,
        dispersion: Floats,
        taken: Bools,
    ) -> None:
        self._stream, self._zone, geography = stream, zone, stream.geography
        members = np.array([geography.index[location] for location in zone.locations])
        excesses = np.array([max(cases - usual, 0) for cases, usual in zone.members])
        inside, candidates = np.zeros((2, len(geography)), dtype=bool)
        inside[members] = candidates[nearest_locations(geography)[members[excesses.argmax()]]] = (
            True
        )
        self.columns: Ints = np.flatnonzero((inside | candidates) & ~taken)
        self._inside: Bools = inside[self.columns]
        self._mostly_taken = 2 * excesses[taken[members]].sum() >= excesses.sum()
        counts, expected, dispersion = (a[:, self.columns] for a in (counts, expected, dispersion))
        known = ~np.isnan(counts + expected)
        self._observed, self._expected = np.where(known, [counts, expected], 0)
        self._extra_variance = np.where(known, expected**2 / dispersion, 0)
        terms = log_ratio_terms(counts, expected, dispersion, low=False)
        # [risks, first period, locations]: the ratio of each location from each period on.
        self._since: Floats = terms[:, ::-1].cumsum(axis=1)[:, ::-1]
        self._starts = max(len(counts) + 1 - stream.settings.min_duration, 1)
        if stream.settings.windows == "spatial":
            self._starts = 1

    def outbreaks(self) -> list[Ints]:
        """Returns the separate outbreaks among the raised locations, the strongest first.

        Only locations that are plainly raised link one place to another. Groups of them that lie
        nearby are one outbreak, unless they have run different courses. The other locations
        go to a group nearby. A diffuse cluster, with no group that is an outbreak by itself, stays
        whole.
        """
        if self._mostly_taken:
            return []
        geography, raised = self._stream.geography, self._raised()
        plain = raised & (self._since.max(axis=(0, 1)) >= _PLAINLY_RAISED)
        groups = connected_parts(geography, self.columns[plain].tolist(), NEXT_DOOR)
        parts = sorted((self.columns.searchsorted(g) for g in groups), key=self.ratio, reverse=True)
        alone, outbreaks = math.log(len(geography)) + _OUTBREAK_ALONE, list[Ints]()
        if not parts or self.ratio(parts[0]) < alone:
            return [np.flatnonzero(raised)]
        for part in parts:
            near = self._near(part, outbreaks, NEARBY)
            same = [number for number in near if self._alike(part, outbreaks[number])]
            joined = np.sort(np.concatenate([part, *(outbreaks[number] for number in same)]))
            outbreaks = [*(each for n, each in enumerate(outbreaks) if n not in same), joined]
        outbreaks.sort(key=self.ratio, reverse=True)
        cores = outbreaks.copy()
        for faint in np.flatnonzero(raised & ~plain)[:, None]:
            hosts = self._near(faint, cores, NEXT_DOOR) or self._near(faint, cores, NEARBY)
            for number in hosts[:1]:
                outbreaks[number] = np.union1d(outbreaks[number], faint)
        return outbreaks

    def _near(self, part: Ints, others: Sequence[Ints], nearest: int) -> list[int]:
        """The numbers of the other parts that have a location near one of this part's."""
        near = touching(self._stream.geography, nearest)
        around = set[int]().union(*(near[column] for column in self.columns[part].tolist()))
        return [n for n, each in enumerate(others) if around & set(self.columns[each].tolist())]

    def _raised(self) -> Bools:
        """The best subset, and any milder rise that it leaves behind in the zone."""
        terms, members = self._since[:, 0], np.where(self._inside, 0.0, np.inf)
        near = touching(self._stream.geography, NEARBY)
        core = self.columns[best_subset(terms, members)[0]].tolist()
        beside = set[int]().union(*(near[column] for column in core))
        outsiders = np.array([_OUTSIDER_PENALTY if c in beside else np.inf for c in self.columns])
        chosen = best_subset(terms, np.minimum(members, outsiders))[0]
        rest, ratio = best_subset(terms, np.where(chosen, np.inf, members))
        if ratio >= _MILDER_RISE:
            chosen |= rest
        settings, cases = self._stream.settings, self._observed[:, chosen].sum()
        steep = cases > settings.min_relative_risk * self._expected[:, chosen].sum()
        return chosen if steep and cases >= settings.min_cases else self._inside

    def _by_start(self, part: Ints) -> Floats:
        ratios: Floats = self._since[:, : self._starts, part].sum(axis=2).max(axis=0)
        return ratios

    def ratio(self, part: Ints) -> float:
        """The part's log likelihood ratio, from the period on that makes it highest."""
        return float(self._by_start(part).max())

    def _alike(self, one: Ints, other: Ints) -> bool:
        """Whether one relative risk for each period fits both parts about as well as two do."""
        observed, expected = (
            np.stack([cells[:, part].sum(axis=1) for part in (one, other)])
            for cells in (self._observed, self._expected)
        )
        common = expected * observed.sum(axis=0) / expected.sum(axis=0).clip(min=1e-12)
        gain = xlogy(observed, observed / common.clip(min=1e-12)).sum()
        return bool(gain < _DIFFERENT_COURSE * (observed.shape[1] + 1))

    def _onset(self, part: Ints) -> int:
        return int(self._by_start(part).argmax())

    def finding(self, part: Ints) -> Finding:
        zone, calendar, ids = self._zone, self._stream.calendar, self._stream.geography.ids
        locations = tuple(ids[column] for column in self.columns[part].tolist())
        searched = Searched(zone.locations, zone.start, zone.end, zone.observed, zone.expected)
        if locations == zone.locations:
            return replace(zone, searched=searched)
        onset = self._onset(part)
        observed, expected = (a[onset:, part].sum(axis=0) for a in (self._observed, self._expected))
        cases, mean = round(observed.sum()), float(expected.sum())
        inflation = 1 + float(self._extra_variance[onset:, part].sum()) / mean
        interval = interval_against_expected(cases / inflation, mean / inflation)
        return replace(
            zone,
            locations=locations,
            start=calendar.first_day(calendar.period_of(zone.start) + onset),
            observed=cases,
            expected=mean,
            relative_risk=cases / mean,
            members=tuple(zip(map(round, observed.tolist()), expected.tolist(), strict=True)),
            searched=searched,
            details={**zone.details, _INTERVAL: list(interval)},
        )
