"""From a snapshot to findings. Pure and seeded: no clock and no I/O."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from surveil.baselines import forecast
from surveil.config.streams import Stream
from surveil.domain.errors import CannotRunError
from surveil.domain.findings import DetectorResult, Finding
from surveil.domain.forecasts import Forecast, Series
from surveil.domain.geography import Geography
from surveil.domain.reports import part_key
from surveil.domain.snapshots import Snapshot
from surveil.latent import outbreak_p_value, watch_outbreak
from surveil.scans import Zones, nearest_zones, scan, zones_from_sets

# The latent chain's mean wait, and how many times max_duration it follows.
_MEAN_WAIT_YEARS = 2
_WATCHED_DURATIONS = 2
_NEIGHBOURS = 4


def detect(stream: Stream, snapshot: Snapshot) -> list[DetectorResult]:
    results = []
    for name in dict.fromkeys(stream.settings.detectors):
        seed = part_key(stream.name, name, str(snapshot.period))
        try:
            if not len(snapshot.series):
                raise CannotRunError("there are no reports for the periods scanned")
            run = _watch_total if name == "latent-temporal" else _scan_zones
            results.append(run(stream, snapshot.series, name, seed))
        except CannotRunError as reason:
            results.append(DetectorResult(name, "skipped", str(reason)))
    return results


def _scan_zones(stream: Stream, series: Series, name: str, seed: int) -> DetectorResult:
    settings, horizon = stream.settings, stream.max_duration
    baseline: str = settings.baseline
    if baseline == "auto" and len(stream.geography) > 1 and series.expected is None:
        baseline = "share"
    if baseline == "share" and len(stream.geography) == 1:
        raise CannotRunError("the share baseline needs two or more locations")
    fit = _forecast(baseline, series, horizon)
    result = scan(
        series.counts[-horizon:],
        fit.expected,
        _zones(stream.geography, settings.zones.size),
        statistic=name,
        replicates=settings.replicates,
        seed=seed,
        dispersion=fit.dispersion if name == "negbin" else None,
        min_cases=settings.min_cases,
    )
    findings = tuple(
        _finding(
            stream,
            series,
            name,
            c.locations,
            c.duration,
            c.observed,
            c.expected,
            c.score,
            c.p_value,
        )
        for c in result.clusters
    )
    return DetectorResult(name, "ok", None, findings, float(np.nansum(fit.expected[-1])))


def _watch_total(stream: Stream, series: Series, name: str, seed: int) -> DetectorResult:
    horizon = _WATCHED_DURATIONS * stream.max_duration
    totals = np.nansum(series.counts, axis=1, keepdims=True)
    totals[np.isnan(series.counts).all(axis=1)] = np.nan
    fit = _forecast("seasonal", Series(series.calendar, series.first_period, totals), horizon)
    # A missing location takes its usual share out of what is expected.
    usual = np.nansum(series.counts[:-horizon], axis=0) + 0.5
    expected = fit.expected[:, 0] * (~np.isnan(series.counts[-horizon:]) @ usual) / usual.sum()
    counts, dispersion = totals[-horizon:, 0], fit.dispersion[:, 0]
    expected[np.isnan(counts)] = np.nan
    wait = max(_MEAN_WAIT_YEARS * series.calendar.per_year, 10.0 * stream.max_duration)
    length = float(max(stream.max_duration, 2))
    watch = watch_outbreak(counts, expected, dispersion, mean_wait=wait, mean_length=length)
    observed, mean = np.nansum(counts[watch.start :]), np.nansum(expected[watch.start :])
    findings: tuple[Finding, ...] = ()
    if observed > mean and observed >= stream.settings.min_cases:
        p_value = outbreak_p_value(
            watch.log_odds,
            expected,
            dispersion,
            mean_wait=wait,
            mean_length=length,
            replicates=stream.settings.replicates,
            seed=seed,
        )
        everywhere, duration = range(len(stream.geography)), horizon - watch.start
        found = _finding(
            stream, series, name, everywhere, duration, observed, mean, watch.log_odds, p_value
        )
        findings = (
            replace(found, region_wide=True, alert=found.alert and watch.probability > 0.5),
        )
    return DetectorResult(name, "ok", None, findings, float(np.nansum(expected[-1:])))


def _forecast(baseline: str, series: Series, horizon: int) -> Forecast:
    fit = forecast(baseline, series, horizon)
    if np.isnan(fit.expected + series.counts[-horizon:]).all():
        raise CannotRunError("no location has both a baseline and a count in the periods scanned")
    return fit


def _finding(
    stream: Stream,
    series: Series,
    name: str,
    columns: Sequence[int],
    duration: int,
    observed: float,
    expected: float,
    score: float,
    p_value: float,
) -> Finding:
    calendar = series.calendar
    budget = stream.settings.alerts_per_year / len(set(stream.settings.detectors))
    return Finding(
        detector=name,
        locations=tuple(stream.geography.ids[column] for column in columns),
        neighbours=_neighbours(stream.geography, columns),
        start=calendar.first_day(series.last_period - duration + 1),
        end=calendar.last_day(series.last_period),
        observed=round(observed),
        expected=float(expected),
        score=float(score),
        p_value=float(p_value),
        recurrence_days=calendar.days / max(float(p_value), 1e-300),
        alert=bool(p_value <= min(0.5, budget / calendar.per_year)),
    )


@lru_cache(maxsize=256)
def _zones(geography: Geography, size: int) -> Zones:
    if geography.coordinates is None:
        return zones_from_sets(([i] for i in range(len(geography))), len(geography))
    size = min(size, max(1, len(geography) // 2))
    return nearest_zones(geography.coordinates, size, spherical=geography.spherical)


def _neighbours(geography: Geography, columns: Sequence[int]) -> tuple[str, ...]:
    """The locations next to a cluster. Clusters that touch are parts of one outbreak."""
    if geography.coordinates is None or len(columns) == len(geography):
        return ()
    tree = _tree(geography)
    nearest = tree.query(tree.data[list(columns)], 1 + min(_NEIGHBOURS, len(geography) // 8))[1]
    return tuple(geography.ids[i] for i in np.setdiff1d(nearest, columns))


@lru_cache(maxsize=256)
def _tree(geography: Geography) -> KDTree:
    if not geography.spherical:
        return KDTree(geography.coordinates)
    lat, lon = np.radians(np.asarray(geography.coordinates)).T
    return KDTree(
        np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    )
