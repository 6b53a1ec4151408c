"""Defines the public ``scan_density_ratio`` and its results."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import erfc

from surveil.domain.arrays import Floats, Ints
from surveil.domain.errors import InputError
from surveil.scans.arguments import floats, one_of, refuse_where, whole_number
from surveil.scans.density_ratio.permutations import LEVEL, block_maxima, deal
from surveil.scans.density_ratio.q_values import q_values
from surveil.scans.density_ratio.sample import Fit, Sample
from surveil.scans.density_ratio.tilts import TILTS
from surveil.scans.options import Options, durations_between
from surveil.scans.significance import Replicates, simulate
from surveil.scans.windows import CaseCluster, Number, WindowTable
from surveil.scans.zones import Zones, zones_from_sets

TESTS = ("lr", "chi1", "chi2", "score")

_LAST_INDEX = 2**31 - 1
"""The largest location index or period number that a case may have."""


@dataclass(frozen=True, kw_only=True)
class DensityRatioCluster(CaseCluster):
    """Describes a window whose cases' values are distributed unlike the other cases' values.

    score: the statistic of the chosen test.
    high: whether the mean is higher inside the window than outside.
    p_value: by permutation. It compares ``score_statistic`` with the greatest in each shuffle.
    score_statistic: the statistic of the score test, whichever test ranked the windows.
    window_p_value: from the χ² distribution, as if no other window had been tried.
    bonferroni_p_value, q_value: ``window_p_value``, adjusted for all the windows.
    fit: the fitted model, with the distributions inside and outside.
    """

    score_statistic: float
    window_p_value: float
    bonferroni_p_value: float
    q_value: float
    fit: Fit = field(compare=False)


@dataclass(frozen=True, eq=False)
class DensityRatioResult:
    """Holds the clusters that ``scan_density_ratio`` found, and the test of the whole map.

    clusters: best first, with no location in two of them.
    p_value: the permutation p-value of the greatest score statistic, for "no window differs".
    windows: the number of windows tested. Windows with the same cases count once.
    null_share: π0, the estimated share of those windows in which nothing differs.
    replicate_maxima: [replicates], the greatest score statistic in each shuffle.
    """

    clusters: tuple[DensityRatioCluster, ...]
    p_value: float
    windows: int
    null_share: float
    replicate_maxima: Floats = field(repr=False)


class _Cases(NamedTuple):
    """Holds each case's value, location and number of periods before the last, all [N]."""

    values: Floats
    columns: Ints
    ages: Ints


def scan_density_ratio(
    values: ArrayLike,
    locations: ArrayLike,
    zones: Zones | Iterable[Iterable[int]],
    replicates: int = 999,
    seed: int = 1,
    threads: int = 1,
    *,
    periods: ArrayLike | None = None,
    last_period: int | None = None,
    max_duration: int | None = None,
    min_duration: int = 1,
    tilt: str = "quadratic",
    test: str = "lr",
    direction: str = "both",
    min_cases: int = 5,
    max_clusters: int = 10,
    secondary: str = "disjoint",
    early_stop: bool = False,
) -> DensityRatioResult:
    """Finds the zones in which the cases' values are distributed unlike all the others'.

    >>> ages = [41, 52, 38, 60, 45, 33, 57, 8, 9, 12, 44, 7, 39, 48, 55, 62]
    >>> result = scan_density_ratio(ages, [0] * 7 + [1] * 5 + [2] * 4, [[0], [1], [2]])
    >>> result.clusters[0].locations, result.clusters[0].high
    ((1,), False)

    values: one for each case: binary, ordinal or continuous. A case with NaN is left out.
        If all are equal there is no cluster.
    locations: each case's column index.
    zones: from ``nearest_zones`` or another builder, or lists of column indices.
    periods: each case's period, counted from 0. Leave it out for a purely spatial scan.
    last_period: the period in which windows end; by default the last with a case.
    max_duration, min_duration: the most periods in a window, by default all, and the fewest.
    tilt: the h in "density inside = exp(α + β·h(x)) × density outside". It is "linear" x,
        "quadratic" (x, x²) or "linear-log" (x, log x), which needs values above 0. With only two
        distinct values, every tilt is x alone.
    test: ranks the windows by "lr" (the likelihood ratio), "chi1", "chi2" or "score".
    direction: "high" or "low" takes only windows whose mean is above, or below, the rest's.
    min_cases: a window with fewer cases inside it, or outside it, is not tested.
    replicates: the number of shuffles. With 0, the permutation p-values are NaN.
    seed: any whole number from 0 to 2⁶⁴ - 1. The result does not depend on ``threads``.
    max_clusters: the most clusters to report.
    secondary: "disjoint" or "centres", the rule for clusters after the first, as in ``scan``.
    early_stop: stops shuffling once 50 shuffles have matched the greatest score statistic.

    Returns a ``DensityRatioResult``, with ``clusters`` ordered best first and a ``p_value`` for
    the whole map. Raises InputError for an argument that is not valid.
    """
    options = Options.checked(
        replicates, seed, threads, early_stop, direction, min_cases, max_clusters, secondary
    )
    tilt, test = one_of("tilt", tilt, TILTS), one_of("test", test, TESTS)
    if not isinstance(zones, Zones):
        zones = _zones_of(zones, locations)
    cases = _checked(values, locations, periods, last_period, zones.locations, tilt)
    spanned = max(int(cases.ages.max(initial=0)) + 1, whole_number("min_duration", min_duration, 1))
    durations = durations_between(min_duration, max_duration, spanned)
    if not len(cases.values) or not np.ptp(cases.values):
        drawn = Replicates(np.zeros(options.replicates))
        return DensityRatioResult((), drawn.p_values(0)[0], 0, 1.0, drawn.maxima)

    table, sample = WindowTable(zones, durations, 30), Sample(cases.values, tilt)
    sums = table.sums(_by_cell(cases, table, sample.tilted))
    sizes, total = sums[:, 0], len(cases.values)
    rows = np.flatnonzero(
        (np.minimum(sizes, total - sizes) >= max(options.min_cases, 1)) & (table.penalties > 0)
    )
    weights = np.zeros(len(sums))
    weights[rows] = (total - 1) / (sizes[rows] * (total - sizes[rows]))
    score_statistics = (sums[:, 1] ** 2 + sums[:, 2] ** 2) * weights
    in_direction = (
        sums[:, 1] * options.sign > LEVEL if options.sign else np.ones(len(sums), np.bool_)
    )

    keys = np.random.default_rng(0).integers(2**64, size=total, dtype=np.uint64)
    rank_sums = table.sums(_by_cell(cases, table, np.column_stack([sample.ranked, keys])))
    # Windows that hold the same cases have the same sum of random keys, and are one test.
    _, first, test_of_row = np.unique(rank_sums[rows, 3], return_index=True, return_inverse=True)
    tested = rows[first]
    if test == "score":
        statistics = score_statistics[tested]
    else:
        statistics = sample.statistics(sums[tested], rank_sums[tested, :3])[:, TESTS.index(test)]
    p_values = np.exp(-statistics / 2) if sample.tilt.terms == 2 else erfc(np.sqrt(statistics / 2))
    if options.sign:
        p_values = np.where(in_direction[tested], p_values / 2, 1 - p_values / 2)
    window_q_values, null_share = q_values(p_values)

    scores = np.zeros(len(sums))
    scores[rows] = statistics[test_of_row]
    counted = table.penalties * in_direction
    greatest = float((score_statistics * counted).max())
    drawn = _shuffled(cases, table, sample, weights * table.penalties, options, greatest)
    clusters = []
    for row in table.choose(scores * counted, options):
        test_index = test_of_row[np.searchsorted(rows, row)]
        inside = np.isin(cases.columns, table.members(row)) & (cases.ages < table.periods(row))
        cluster = DensityRatioCluster(
            **table.placed(row, drawn, score_statistics[row] * counted[row]),
            score=float(scores[row] * counted[row]),
            cases=int(sizes[row]),
            high=bool(sums[row, 1] > LEVEL),
            score_statistic=float(score_statistics[row]),
            window_p_value=float(p_values[test_index]),
            bonferroni_p_value=min(float(p_values[test_index]) * len(tested), 1.0),
            q_value=float(window_q_values[test_index]),
            fit=sample.fit(inside),
        )
        clusters.append(cluster)
    p_value = drawn.p_values(greatest)[0]
    return DensityRatioResult(tuple(clusters), p_value, len(tested), null_share, drawn.maxima)


def _by_cell(cases: _Cases, table: WindowTable, figures: NDArray[Number]) -> NDArray[Number]:
    """Sums the cases' figures [N, columns] in each scanned cell, giving [D, L, columns]."""
    cells = np.zeros((table.duration, table.zones.locations, figures.shape[1]), figures.dtype)
    scanned = cases.ages < table.duration
    np.add.at(cells, (cases.ages[scanned], cases.columns[scanned]), figures[scanned])
    return cells


def _shuffled(
    cases: _Cases,
    table: WindowTable,
    sample: Sample,
    weights: Floats,
    options: Options,
    greatest: float,
) -> Replicates:
    """Shuffles the values among the cases, and returns each shuffle's greatest score statistic."""
    zones, tilted = table.zones, np.ascontiguousarray(sample.tilted[:, 1:])
    sizes = _by_cell(cases, table, sample.tilted[:, :1]).astype(np.int64).ravel()
    chains = zones.members, zones.starts, weights.reshape(table.duration, -1)

    def null(rng: np.random.Generator, blocks: int) -> Floats:
        return np.asarray(deal(rng.integers(2**64, dtype=np.uint64), tilted, sizes, blocks))

    def maxima(blocks: Floats) -> Floats:
        return np.concatenate([block_maxima(block, *chains, options.sign) for block in blocks])

    return simulate(maxima, lambda: null, 4 * len(sizes), options, greatest)


def _zones_of(sets: Iterable[Iterable[int]], locations: ArrayLike) -> Zones:
    """Builds zones over as many columns as the sets and the cases use."""
    zones, columns = zones_from_sets(sets, _LAST_INDEX), floats("locations", locations)
    used = columns[(columns >= 0) & (columns <= _LAST_INDEX)].max(initial=zones.members.max())
    return replace(zones, locations=int(used) + 1)


def _indices(name: str, given: ArrayLike, cases: int, most: int) -> Ints:
    """Validates an argument that gives each case a whole number from 0 to ``most``."""
    indices = floats(name, given)
    if indices.shape != (cases,):
        raise InputError(f"{name} has the shape {indices.shape}. Give one for each of the values.")
    good = (indices >= 0) & (indices <= most) & (np.floor(indices) == indices)
    refuse_where(name, indices, ~good, f"Give a whole number from 0 to {most:,}.")
    return indices.astype(np.int64)


def _checked(
    values: ArrayLike,
    locations: ArrayLike,
    periods: ArrayLike | None,
    last_period: int | None,
    columns: int,
    tilt: str,
) -> _Cases:
    """Validates the arguments that describe the cases, and drops the cases without a value."""
    numbers = floats("values", values)
    if numbers.ndim != 1:
        raise InputError(f"values has the shape {numbers.shape}. Give one number for each case.")
    refuse_where("values", numbers, np.abs(numbers) > 1e100, "Give a finite number, or NaN.")
    if tilt == "linear-log":
        remedy = 'The tilt "linear-log" needs values above 0. Add a constant, or use "quadratic".'
        refuse_where("values", numbers, numbers <= 0, remedy)
    places = _indices("locations", locations, len(numbers), columns - 1)
    ages = np.zeros(len(numbers), np.int64)
    if periods is not None:
        last = _LAST_INDEX if last_period is None else whole_number("last_period", last_period, 0)
        times = _indices("periods", periods, len(numbers), min(last, _LAST_INDEX))
        ages = (times.max(initial=0) if last_period is None else min(last, _LAST_INDEX)) - times
    known = ~np.isnan(numbers)
    return _Cases(numbers[known], places[known], ages[known])
