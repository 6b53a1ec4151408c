"""Slow, obvious reference versions of the scan kernels.

Tables are [data sets, periods, locations].
"""

from itertools import combinations

import numpy as np
from scipy.special import expit, xlogy


def margins(counts, strata=None):
    """Returns the permutation scan's expected counts for a [periods, locations] table with NaN."""
    strata = np.zeros(len(counts)) if strata is None else np.asarray(strata)
    expected = np.zeros(counts.shape)
    for period, location in zip(*np.nonzero(~np.isnan(counts)), strict=True):
        table = counts[strata == strata[period]]
        alike = (np.isnan(table) == np.isnan(table[:, [location]])).all(axis=0)
        if total := np.nansum(table[:, alike]):
            row, column = counts[period, alike].sum(), np.nansum(table[:, location])
            expected[period, location] = row * column / total
    return expected


def most_likely(log_ratio, top):
    """Returns the maximum over log q in [0, top] and its place, found on ever finer grids.

    top: [data sets].
    """
    low, high, rows = np.zeros(len(top)), top, np.arange(len(top))
    for points in (200, 21, 21, 21, 21, 21, 21):
        grid = np.linspace(low, high, points, axis=1)
        values = log_ratio(grid[..., None])
        best = values.argmax(axis=1)
        low, high = (
            grid[rows, np.maximum(best - 1, 0)],
            grid[rows, np.minimum(best + 1, points - 1)],
        )
    return values[rows, best], grid[rows, best]


def bernoulli(c, n, b, cases, individuals):
    """Returns Kulldorff's log likelihood ratio for c cases among a window's n individuals.

    If ``individuals`` is None, the ratio is that of a binomial count against the mean b.
    """

    def likelihood(a, size):
        return xlogy(a, a / size) + xlogy(size - a, 1 - a / size) if size else 0 * a

    if individuals is None:
        return likelihood(c, n) - xlogy(c, b / n) - xlogy(n - c, 1 - b / n)
    return (
        likelihood(c, n) + likelihood(cases - c, individuals - n) - likelihood(cases, individuals)
    )


def score(statistic, y, mean, theta, zero, ramp, cases, complete_data):
    """Returns a window's scores, negative if low. y is [data sets, cells]; others are [cells]."""
    mu = mean * (1 - zero)
    c, b = y.sum(axis=1), mu.sum()
    if statistic == "poisson":
        return np.sign(c - b) * (xlogy(c, c / b) + b - c)
    if statistic in ("population", "permutation"):
        if cases - b < 1e-12 * cases:
            return 0 * c
        return np.sign(c - b) * (xlogy(c, c / b) + xlogy(cases - c, (cases - c) / (cases - b)))
    if statistic in ("negbin", "negbin-emerging"):
        t, w = ramp if statistic == "negbin-emerging" else 1, 1 + mu / theta
        return (t * (y - mu) / w).sum(axis=1) / np.sqrt((t * t * mu / w).sum())
    top, counts = np.log(np.maximum((y / mu).max(axis=1), 1)), y[:, None]

    def negbin(eta):
        finite = np.minimum(theta, 1e40)
        falling = (counts + finite) * np.log1p(np.expm1(eta) * mu / (finite + mu))
        return (counts * eta - falling).sum(axis=2)

    def zero_inflated(eta):
        empty = [np.logaddexp(np.log(zero), np.log1p(-zero) - q * mean) for q in (np.exp(eta), 1)]
        return np.where(counts, counts * eta - np.expm1(eta) * mean, np.subtract(*empty)).sum(
            axis=2
        )

    def excess(q):
        return (y == 0) * expit(np.log(zero) - np.log1p(-zero) + q * mean)

    def complete(q):
        delta = excess(q)
        return (xlogy(delta, zero) + (1 - delta) * (np.log1p(-zero) - q * mean) + xlogy(y, q)).sum(
            1
        )

    with np.errstate(divide="ignore"):
        best, eta = most_likely(negbin if statistic == "negbin-lr" else zero_inflated, top)
        if not complete_data:
            return best
        q = np.exp(eta)[:, None]
        for _ in range(50):
            exposed = np.maximum((mean * (1 - excess(q))).sum(axis=1), 1e-300)
            q = np.maximum(c / exposed, 1)[:, None]
        return complete(q) - complete(np.ones_like(q))


def windows(
    tables,
    mean,
    zones,
    statistic,
    cases,
    *,
    max_duration,
    min_duration=1,
    dispersion=np.inf,
    zero_probability=0.0,
    direction="high",
    retrospective=False,
    min_cases=0,
    min_relative_risk=1,
    complete_data=False,
    denominator=None,
    individuals=None,
):
    """Scores every window, giving {(zone, duration, lag): scores [data sets]}.

    ``mean`` is 0 in missing cells.
    """
    theta, zero = (np.broadcast_to(a, mean.shape) for a in (dispersion, zero_probability))
    periods, found = len(mean), {}
    for zone in zones:
        for lag in range(periods if retrospective else 1):
            for duration in range(min_duration, min(max_duration, periods - lag) + 1):
                ramp = np.zeros(mean.shape)
                ramp[periods - lag - duration : periods - lag, zone] = np.c_[1 : duration + 1]
                inside = (ramp > 0) & (mean > 0)
                if not inside.any():
                    continue
                y, cells = tables[:, inside], [a[inside] for a in (mean, theta, zero, ramp)]
                c, b = y.sum(axis=1), (mean * (1 - zero))[inside].sum()
                if statistic == "bernoulli":
                    n = denominator[inside].sum()
                    signed = np.sign(c - b) * np.maximum(bernoulli(c, n, b, cases, individuals), 0)
                else:
                    signed = score(statistic, y, *cells, cases, complete_data)
                high = (signed > 0) & (direction != "low") & (c >= min_cases)
                low = (signed < 0) & (direction != "high")
                if min_relative_risk > 1:
                    with np.errstate(divide="ignore", invalid="ignore"):
                        against_rest = statistic == "population" or individuals is not None
                        risk = c / b / ((cases - c) / (cases - b) if against_rest else 1)
                    high &= risk >= min_relative_risk - 1e-11
                    low &= risk <= 1 / min_relative_risk + 1e-11
                found[zone, duration, lag] = np.abs(signed) * (high | low)
    return found


def by_distance(xy, centre, ratio=1, angle=0):
    """Returns the locations in the order in which they join a zone, and their distances."""
    dx, dy = (np.asarray(xy, float) - xy[centre]).T
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    far = np.hypot((dx * cos + dy * sin) / ratio, dy * cos - dx * sin)
    order = sorted(range(len(xy)), key=lambda i: (i != centre, round(far[i], 9), *xy[i], i))
    return order, far[order]


def flexible(xy, pairs, size):
    """Returns every connected zone, by trying every subset of each centre's neighbours."""
    zones = set()
    for centre in range(len(xy)):
        others = by_distance(xy, centre)[0][1:size]
        for chosen in (c for n in range(size) for c in combinations(others, n)):
            reached = {centre}
            for _ in chosen:
                reached |= {i for pair in pairs if reached & set(pair) for i in pair if i in chosen}
            if len(reached) > len(chosen):
                zones.add(tuple(sorted(reached)))
    return zones
