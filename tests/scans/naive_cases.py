"""Slow, obvious reference versions of the ordinal and density-ratio scans."""

from itertools import combinations, pairwise

import numpy as np
from scipy.optimize import linprog
from scipy.special import expit, xlogy

TILTS = {
    "linear": lambda x: np.column_stack([x]),
    "quadratic": lambda x: np.column_stack([x, x * x]),
    "linear-log": lambda x: np.column_stack([x, np.log(x)]),
}


def ordinal(inside, expected, totals, signs):
    """Returns the best ratio over every pooling of neighbouring categories with ordered risks.

    inside: [data sets, K]. ``totals`` is None if the outside does not count.
    """
    used = np.flatnonzero(expected)
    best = np.zeros(len(inside))
    for cuts in (c for n in range(1, len(used)) for c in combinations(range(1, len(used)), n)):
        groups = [used[a:b] for a, b in pairwise([0, *cuts, len(used)])]
        seen = np.column_stack([inside[:, g].sum(axis=1) for g in groups])
        mean = np.array([expected[g].sum() for g in groups])
        ratio = xlogy(seen, seen / mean).sum(axis=1)
        if totals is not None:
            total = np.array([totals[g].sum() for g in groups])
            ratio += xlogy(total - seen, (total - seen) / (total - mean)).sum(axis=1)
        for sign in signs:
            in_order = (sign * np.diff(seen / mean, axis=1) >= 0).all(axis=1)
            best = np.maximum(best, ratio * in_order)
    return best


def logistic(h, inside):
    """Fits a logistic regression by iteratively reweighted least squares.

    Returns the coefficients, their covariance, the fitted chances, and twice the log likelihood
    ratio against the intercept alone.
    """
    design, theta = np.column_stack([np.ones(len(h)), h]), np.zeros(h.shape[1] + 1)

    def likelihood(eta):
        return (inside * eta - np.logaddexp(0, eta)).sum()

    for _ in range(200):
        chances = expit(design @ theta)
        root = np.sqrt(np.maximum(chances * (1 - chances), 1e-200))
        step = np.linalg.lstsq(design * root[:, None], (inside - chances) / root, rcond=1e-13)[0]
        while likelihood(design @ (theta + step)) < likelihood(design @ theta) - 1e-11:
            step /= 2
        theta += step
        if np.abs(step * root[:, None] * design).max() < 1e-9:
            break
    null = likelihood(np.full(len(h), np.log(inside.mean() / (1 - inside.mean()))))
    covariance = np.linalg.pinv(design.T * root**2 @ design, rcond=1e-15)
    return theta, covariance, expit(design @ theta), 2 * (likelihood(design @ theta) - null)


def separated(h, inside):
    """Whether some θ·(1, h) is at least 0 inside, at most 0 outside, and not 0 everywhere."""
    signed = np.column_stack([np.ones(len(h)), h]) * np.where(inside, 1, -1)[:, None]
    return linprog(-signed.sum(axis=0), -signed, np.zeros(len(h)), bounds=(-1, 1)).fun < -1e-7


def score_statistic(h, inside):
    excess, n = (h - h.mean(axis=0))[inside].sum(axis=0), inside.sum()
    covariance = np.atleast_2d(np.cov(h.T)) * n * (1 - n / len(h))
    return excess @ np.linalg.pinv(covariance, rcond=1e-10) @ excess


def windows(zones, places, ages, duration, fewest):
    """Returns {(zone, duration): mask of the cases inside}, for windows with enough cases."""
    every = {
        (zone, d): np.isin(places, zone) & (ages < d)
        for zone in zones
        for d in range(1, duration + 1)
    }
    return {w: mask for w, mask in every.items() if min(mask.sum(), (~mask).sum()) >= fewest}


def assert_best_disjoint(clusters, scores):
    """Asserts that the clusters are the best windows that share no location.

    scores: {(zone, duration): score}.
    """
    for cluster in clusters:
        assert np.isclose(cluster.score, max(scores.values()), atol=1e-6)
        assert np.isclose(cluster.score, scores[cluster.locations, cluster.duration], atol=1e-6)
        scores = {w: value for w, value in scores.items() if not {*w[0]} & {*cluster.locations}}
    assert len(clusters) == 10 or max(scores.values(), default=0) < 1e-6
