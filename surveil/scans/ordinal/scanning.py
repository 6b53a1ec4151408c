"""Defines the public ``scan_ordinal``, its results and its null replicates."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from surveil.domain.arrays import Floats
from surveil.domain.errors import CannotRunError, InputError
from surveil.scans.arguments import floats, refuse_where
from surveil.scans.conditional_draws import FixedMargins
from surveil.scans.lanes import LANES
from surveil.scans.model import MAX_COUNT, Counts, Null
from surveil.scans.options import Options, durations_between
from surveil.scans.ordinal.ratio import Chains, block_maxima, pool, signed_scores
from surveil.scans.significance import simulate
from surveil.scans.windows import CaseCluster, WindowTable
from surveil.scans.zones import Zones, zones_over

_MAX_CASES = 1e9
"""A study must have fewer cases than this."""


@dataclass(frozen=True, kw_only=True)
class OrdinalCluster(CaseCluster):
    """Describes a window whose cases lean to the higher, or the lower, categories.

    groups: the indices of the categories in each group. Neighbouring categories are pooled until
        observed / expected rises, or falls, from group to group.
    observed, expected: the window's cases in each group.
    relative_risks: observed / expected for each group, divided by the same ratio outside the window
        unless the expected counts were given.
    """

    groups: tuple[tuple[int, ...], ...]
    observed: tuple[int, ...]
    expected: tuple[float, ...]
    relative_risks: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class OrdinalResult:
    """Holds the clusters that ``scan_ordinal`` found. The fields are as in ``ScanResult``."""

    clusters: tuple[OrdinalCluster, ...]
    replicate_maxima: Floats = field(repr=False)

    @property
    def replicates(self) -> int:
        return len(self.replicate_maxima)


def scan_ordinal(
    counts: ArrayLike,
    zones: Zones | Iterable[Iterable[int]],
    replicates: int = 999,
    seed: int = 1,
    threads: int = 1,
    *,
    expected: ArrayLike | None = None,
    max_duration: int | None = None,
    min_duration: int = 1,
    direction: str = "high",
    min_cases: int = 0,
    max_clusters: int = 10,
    secondary: str = "disjoint",
    early_stop: bool = False,
) -> OrdinalResult:
    """Finds the zones whose cases over the last few periods lean to the higher categories.

    >>> result = scan_ordinal([[9, 4, 1], [8, 5, 1], [1, 3, 9]], [[0], [1], [2]])
    >>> result.clusters[0].locations, result.clusters[0].observed
    ((2,), (1, 3, 9))

    counts: [periods, locations, categories], oldest period and lowest category first, or
        [locations, categories] for a purely spatial scan. A cell with a NaN is left out.
    expected: None compares each window with all the other cases, and replicates shuffle the
        categories among the cases. Otherwise it has the shape of ``counts``, and only its
        proportions in each cell matter: windows are compared with them, and replicates draw each
        case's category from them.
    zones: from ``nearest_zones`` or another builder, or lists of column indices.
    replicates: the number of data sets drawn under the null hypothesis. With 0, p-values are NaN.
    seed: any whole number from 0 to 2⁶⁴ - 1. The result does not depend on ``threads``.
    max_duration, min_duration: the most periods in a window, by default all, and the fewest.
    direction: "high" looks for a shift to the higher categories, "low" to the lower, or "both".
    min_cases: the fewest cases in a window, of all categories together.
    max_clusters: the most clusters to report.
    secondary: "disjoint" or "centres", the rule for clusters after the first, as in ``scan``.
    early_stop: stops drawing once 50 replicates have matched the best cluster.

    Returns an ``OrdinalResult``, whose ``clusters`` are ordered best first. Raises InputError for
    an argument that is not valid, and CannotRunError for a billion cases or more.
    """
    options = Options.checked(
        replicates, seed, threads, early_stop, direction, min_cases, max_clusters, secondary
    )
    cases, shares = _checked(counts, expected)
    periods, locations, categories = cases.shape
    durations = durations_between(min_duration, max_duration, periods)
    table = WindowTable(zones_over(zones, locations), durations, 2 * categories + 6)
    duration = table.duration
    scanned, totals = cases[:duration], cases.sum(axis=(0, 1))
    observed = table.sums(scanned)
    sizes = observed.sum(axis=1)
    if shares is None:
        means = np.outer(sizes, totals / (totals.sum() or 1))
    else:
        means = table.sums(shares[:duration] * scanned.sum(axis=2, keepdims=True))
        totals = np.full(categories, math.inf)
    weights = table.penalties * ((sizes >= max(options.min_cases, 1)) & (sizes < totals.sum()))
    scores = signed_scores(observed, means, totals, options.sign, weights)
    rows = table.choose(np.abs(scores), options)

    chains = Chains(table.zones.members, table.zones.starts, weights.reshape(duration, -1))
    by_age = means.reshape(duration, -1, categories)

    def maxima(blocks: Counts) -> Floats:
        return np.concatenate(
            [block_maxima(block, by_age, totals, options.sign, chains) for block in blocks]
        )

    def null() -> Null:
        return (
            _permutation_null(cases, duration)
            if shares is None
            else _multinomial_null(scanned, shares[:duration])
        )

    drawn = simulate(maxima, null, scanned.size, options, float(np.abs(scores).max()))
    clusters = []
    for row in rows:
        score, groups = float(scores[row]), np.empty((categories, 4))
        groups = groups[: pool(observed[row], means[row], totals, 1 if score > 0 else -1, groups)]
        inside, mean, total, last = groups.T
        with np.errstate(divide="ignore"):
            risks = inside / mean * (1 - mean / total) / (1 - inside / total)
        edges = [0, *(last[:-1].astype(int) + 1).tolist(), categories]
        cluster = OrdinalCluster(
            **table.placed(row, drawn, abs(score)),
            score=abs(score),
            cases=int(sizes[row]),
            high=score > 0,
            groups=tuple(tuple(range(*pair)) for pair in pairwise(edges)),
            observed=tuple(inside.astype(int).tolist()),
            expected=tuple(mean.tolist()),
            relative_risks=tuple(risks.tolist()),
        )
        clusters.append(cluster)
    return OrdinalResult(tuple(clusters), drawn.maxima)


def _checked(counts: ArrayLike, expected: ArrayLike | None) -> tuple[Floats, Floats | None]:
    """Validates and returns the counts and, if given, each cell's expected shares.

    Both are [T, L, K], newest first, and 0 in missing cells.
    """
    table = floats("counts", counts)
    if table.ndim not in (2, 3) or not table.size:
        raise InputError(
            f"counts has the shape {table.shape}. Give [periods, locations, categories], or "
            "[locations, categories] for a purely spatial scan."
        )
    bad = (table < 0) | (table > MAX_COUNT) | (np.floor(table) < table)
    refuse_where("counts", table, bad, "Give a whole number of at least 0, or NaN if missing.")
    means = np.ones(table.shape) if expected is None else floats("expected", expected)
    if means.shape != table.shape:
        raise InputError(
            f"expected has the shape {means.shape}, and counts {table.shape}. Give the same shape."
        )
    refuse_where("expected", means, (means < 0) | (means > 1e100), "Give a number of at least 0.")
    remedy = "That category has cases there, so give a positive number."
    refuse_where("expected", means, (means == 0) & (table > 0), remedy)
    present = ~np.isnan(table + means).any(axis=-1, keepdims=True)
    table, means = (
        np.where(present, a, 0).reshape(-1, *a.shape[-2:])[::-1] for a in (table, means)
    )
    if table.sum() >= _MAX_CASES:
        raise CannotRunError(f"shuffles fewer than a billion cases, has {table.sum():,.0f}")
    if expected is None:
        return table, None
    shares = means / np.maximum(means.sum(axis=2, keepdims=True), 1e-300)
    return table, np.where(means > 0, np.maximum(shares, 1e-15), 0)


def _permutation_null(cases: Floats, duration: int) -> Null:
    """Returns a sampler that shuffles categories among cases, keeping each cell's total.

    Each category keeps its total too. The periods that are not scanned count as one more cell.
    """
    scanned = cases[:duration].reshape(-1, cases.shape[2])
    table = np.vstack([scanned, cases[duration:].sum(axis=(0, 1))]).astype(np.int32)
    return FixedMargins(table, [(np.arange(len(table)), np.arange(table.shape[1]))], len(scanned))


def _multinomial_null(cases: Floats, shares: Floats) -> Null:
    """Returns a sampler that draws each case's category from its cell's expected shares."""
    sizes = cases.sum(axis=2).astype(np.int64).ravel()
    held = np.flatnonzero(sizes)
    chances = shares.reshape(len(sizes), -1)[held, None]

    def draw(rng: np.random.Generator, blocks: int) -> Counts:
        counts = np.zeros((blocks, len(sizes), cases.shape[2], LANES), np.int32)
        drawn = rng.multinomial(sizes[held, None], chances, (blocks, len(held), LANES))
        counts[:, held] = drawn.swapaxes(2, 3)
        return counts

    return draw
