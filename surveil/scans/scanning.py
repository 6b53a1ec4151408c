"""Defines the public ``scan``, which checks its arguments and runs the search and replicates."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from surveil.domain.errors import InputError, quoted
from surveil.domain.forecasts import Posterior
from surveil.scans import cells
from surveil.scans.arguments import number, one_of
from surveil.scans.model import MAX_COUNT, Statistic, Study
from surveil.scans.options import Options, durations_between
from surveil.scans.renumbering import renumbered
from surveil.scans.results import ScanResult, describe
from surveil.scans.search import Search
from surveil.scans.significance import simulate
from surveil.scans.statistics import STATISTICS
from surveil.scans.zones import Zones, zones_over


def scan(
    counts: ArrayLike,
    expected: ArrayLike | None,
    zones: Zones | Iterable[Iterable[int]],
    statistic: str = "poisson",
    replicates: int = 999,
    seed: int = 1,
    threads: int = 1,
    *,
    max_duration: int | None = None,
    min_duration: int = 1,
    dispersion: ArrayLike | None = None,
    zero_probability: ArrayLike | None = None,
    posterior: Posterior | None = None,
    early_stop: bool = False,
    min_cases: int = 0,
    min_relative_risk: float = 1.0,
    max_clusters: int = 10,
    direction: str = "high",
    retrospective: bool = False,
    secondary: str = "disjoint",
    strata: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    complete_data: bool = False,
    denominator: ArrayLike | None = None,
) -> ScanResult:
    """Finds the zones whose counts over the last few periods stand out most, with p-values.

    >>> result = scan([[2, 1, 0], [1, 9, 8]], 2.0, [[0], [1], [2], [1, 2]])
    >>> result.clusters[0].locations, result.clusters[0].duration
    ((1, 2), 1)

    counts: [periods, locations], oldest first. A flat list is one period: a purely spatial scan.
        NaN here or in ``expected`` is a missing cell, which adds to neither observed nor expected.
    expected: the mean counts without an outbreak. For "population" it is the population (None if
        equal everywhere), and for "permutation" None. Like ``dispersion`` and ``zero_probability``
        it is one number, one for each location, or one for each cell.
    zones: from ``nearest_zones`` or another builder, or lists of column indices.
    statistic: "poisson", "negbin" (the hot-spot score), "negbin-emerging", "negbin-lr", "zip",
        "population", "permutation" or "bernoulli". The last three take their expected counts from
        all the rows.
    replicates: the number of data sets drawn under the null hypothesis. With 0, p-values are NaN.
    seed: any whole number from 0 to 2⁶⁴ - 1. The result does not depend on ``threads``.
    max_duration, min_duration: the most periods in a window, by default all rows, and the fewest.
    dispersion: θ in variance = mean + mean²/θ, or inf. Replicates are then negative binomial.
    zero_probability: the chance of an excess zero. Replicates are then zero-inflated Poisson,
        whatever the dispersion, and ``expected`` is the mean of the Poisson part.
    posterior: internal. It draws each replicate's parameters for the daemon's baselines.
    early_stop: stops drawing once 50 replicates have matched the best cluster.
    min_cases: the fewest cases in a high window, in the data and in the replicates.
    min_relative_risk: likewise, if above 1. A low window may have at most its reciprocal.
    max_clusters: the most clusters to report.
    direction: "high", "low" or "both". "negbin-lr" and "zip" look for high counts only.
    retrospective: also tries windows that end before the last period.
    secondary: "disjoint" takes the best window that shares no location with a better cluster.
        "centres" is SaTScan's rule, by which each centre offers only its best window.
    strata: for "permutation", a label for each period. Weekdays adjust for weekday by location.
    groups: for "permutation", a label for each column. Cases swap periods only within a group.
    complete_data: for "zip", uses Kjellson's complete-data ratio.
    denominator: for "bernoulli", the individuals in each cell: cases plus controls. ``expected``
        is None for Kulldorff's scan. If given, each window is compared with it alone.

    Returns a ``ScanResult``, whose ``clusters`` are ordered best first.
    Raises InputError, a ValueError, for an argument that is not valid.
    """
    method = STATISTICS[one_of("statistic", statistic, STATISTICS)]
    optional = {
        "expected": expected,
        "dispersion": dispersion,
        "zero_probability": zero_probability,
        "posterior": posterior,
        "strata": strata,
        "groups": groups,
        "complete_data": complete_data or None,
        "denominator": denominator,
    }
    _check_statistic_arguments(
        statistic, method, [name for name, value in optional.items() if value is not None]
    )
    options = Options.checked(
        replicates, seed, threads, early_stop, direction, min_cases, max_clusters, secondary
    )
    if -1 in options.signs and not method.finds_low:
        raise InputError(f'{quoted(statistic)} finds high counts only. Use "negbin" for low ones.')
    if posterior is not None and not hasattr(posterior, "draw"):
        raise InputError("posterior has no method draw(rng, n). Give a baseline's posterior.")
    risk_floor = number("min_relative_risk", min_relative_risk, 0)

    table = cells.checked_counts(counts)
    durations = durations_between(min_duration, max_duration, len(table))
    max_expected = MAX_COUNT / 2 if "expected" in method.needs else 1e100
    means, present = cells.checked_expected(
        table, 1.0 if expected is None else expected, max_expected
    )
    if denominator is not None:
        denominator = cells.checked_denominator(table, denominator, expected)
        present &= denominator > 0
        means, denominator = means * present, cells.newest_first(denominator * present)
    if dispersion is not None:
        dispersion = cells.checked_dispersion(table, present, dispersion)
    if zero_probability is not None:
        zero_probability = cells.checked_zero_probability(table, present, zero_probability)
    study = Study(
        counts=np.where(present, table, 0)[::-1].astype(np.int32, order="C"),
        present=present[::-1],
        expected=cells.newest_first(means),
        expects=expected is not None,
        scanned=len(table) if retrospective else durations[-1],
        zones=zones_over(zones, table.shape[1]),
        min_cases=options.min_cases,
        dispersion=dispersion,
        zero_probability=zero_probability,
        posterior=posterior,
        strata=None if strata is None else cells.checked_strata(table, strata),
        groups=None if groups is None else cells.checked_groups(table, groups),
        complete_data=bool(complete_data),
        denominator=denominator,
    )

    del table, means, present, dispersion, zero_probability, denominator
    study, original_columns = renumbered(study)
    model = method.fit(study)
    search = Search(study, model, durations, options.signs, retrospective, risk_floor)
    windows = search.clusters(options.max_clusters, options.one_a_centre)
    best = windows[0].score if windows else 0.0
    null_replicates = simulate(search.maxima, model.null, model.expected.size, options, best)
    clusters = (
        describe(w, search.members(w), original_columns, study, model, null_replicates)
        for w in windows
    )
    return ScanResult(tuple(clusters), null_replicates.maxima)


def _check_statistic_arguments(name: str, method: Statistic, given: list[str]) -> None:
    """Raises InputError if the statistic lacks a required argument or cannot use a given one."""
    for argument in method.needs:
        if argument not in given:
            raise InputError(f"the statistic {quoted(name)} needs {argument}. Give it.")
    for argument in given:
        if argument not in method.needs + method.takes:
            raise InputError(f"the statistic {quoted(name)} takes no {argument}. Leave it out.")
