"""Computes the likelihoods in the slow, obvious way: by a sum over every placing of clusters."""

import itertools
import math

import numpy as np
from scipy import special, stats


def in_time(counts, background, alphas, waits, lengths):
    """Returns the log likelihood ratio, and each period's chance of lying in a cluster.

    ``waits`` and ``lengths`` are continuous distributions, whose draws are rounded up to whole
    periods.
    """
    periods, k = len(counts), len(alphas)
    edges = np.array(list(itertools.combinations(range(periods + 1), 2 * k)))
    durations = np.diff(edges, prepend=-1)
    with np.errstate(divide="ignore"):
        logs = waits.logsf(periods - edges[:, -1])
        for law, spans in ((waits, durations[:, ::2]), (lengths, durations[:, 1::2])):
            logs += np.log(law.sf(spans - 1) - law.sf(spans)).sum(axis=1)
    t = np.arange(periods)
    inside = (edges[:, ::2, None] <= t) & (t < edges[:, 1::2, None])
    return _summed(logs, inside, counts, background, alphas)


def exponential_laws(periods, k, cover):
    """Returns the exponential distributions of the waits and the lengths that a cover implies."""
    covered = k + (periods + 1 - 2 * k) * special.expit(cover)
    return [stats.expon(0, -1 / math.log1p(-k / m)) for m in (periods + 1 - covered, covered)]


def in_space(xy, counts, background, alphas, rate, radii, max_share):
    """Returns the same as ``in_time``, for circles of the given radii around the locations."""
    bands = np.concatenate(([0], (radii[1:] + radii[:-1]) / 2, [np.inf]))
    priors = -np.diff(np.exp(-rate * bands)) / len(xy)
    circles = [
        (tuple(centre), prior, inside)
        for centre in xy
        for radius, prior in zip(radii, priors, strict=True)
        if background @ (inside := np.hypot(*(xy - centre).T) <= radius)
        <= max_share * background.sum()
    ]
    merged = {}
    for centre, prior, inside in circles:
        merged[centre, tuple(inside)] = merged.get((centre, tuple(inside)), 0) + prior
    placings = [
        placing
        for placing in itertools.combinations(sorted(merged), len(alphas))
        if np.sum([inside for _, inside in placing], axis=0).max() == 1
    ]
    logs = np.log([math.factorial(len(p)) * math.prod(merged[c] for c in p) for p in placings])
    inside = np.array([[inside for _, inside in placing] for placing in placings])
    return _summed(logs, inside, counts, background, alphas)


def _summed(log_priors, inside, counts, background, alphas):
    rates = 1 + np.einsum("pjt,j->pt", inside, np.array(alphas) - 1)
    shares = np.array(background) / np.sum(background)
    logs = log_priors + np.log(rates / (rates @ shares)[:, None]) @ counts
    return special.logsumexp(logs), special.softmax(logs) @ inside.any(axis=1)
