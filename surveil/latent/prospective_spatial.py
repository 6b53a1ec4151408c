"""Watches a map for an outbreak that is going on now, and says where it is.

As in ``recurrent``, nothing is fitted. The outbreak's window, duration and rate ratio are all
latent, with fixed priors. The odds of an outbreak against no outbreak are therefore a single sum.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numba import njit

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.latent.inference import odds_p_values
from surveil.latent.lanes import exp_below_zero
from surveil.latent.neighbourhoods import Neighbourhoods
from surveil.latent.prospective import checked_series, null_counts
from surveil.latent.recurrent import RATIOS, Chain

_LOG_ZERO = -1e300
"""Stands for log 0: the log odds of a window that is not allowed, or is already taken."""
_NEGLIGIBLE_TERM = 1e-100
"""A scaled term of a window's sum that is no larger than this is set to 0."""
_RECOMPUTE_BELOW = 1e-80
"""If a window's scaled sum falls below this, its terms are recomputed from their logarithms."""


@dataclass(frozen=True)
class Place:
    """An area that may have an outbreak.

    locations: the indices of the locations in the likeliest window.
    log_odds: the log odds of an outbreak in any window that overlaps this window, leaving out the
        windows that overlap a likelier ``Place``.
    """

    locations: tuple[int, ...]
    log_odds: float


class MapWatch:
    """Scores the windows of a map for an outbreak within the last D periods at L locations.

    expected: [D, L], the mean counts without an outbreak, and NaN where a count is missing.
    dispersion: θ in variance = mean + mean²/θ.
    mean_wait: the mean number of periods between outbreaks anywhere on the map.
    mean_length: the mean number of periods in an outbreak.
    max_share: the largest share of the expected cases in a window of several locations.
    ratios: the rate ratios that an outbreak may have, all equally likely.
    """

    def __init__(
        self,
        windows: Neighbourhoods,
        expected: Floats,
        dispersion: Floats,
        *,
        mean_wait: float,
        mean_length: float,
        max_share: float = 0.5,
        ratios: Sequence[float] = RATIOS,
    ) -> None:
        chain = Chain.of(mean_wait, mean_length, ratios)
        _, mean, theta = checked_series(np.zeros(np.shape(expected)), expected, dispersion)
        self._windows, self._prior_log_odds = windows, chain.prior_log_odds
        self._mean = np.where(np.isnan(mean + theta), 0, mean)
        self._theta = np.nan_to_num(theta, nan=1).clip(max=1e100)
        # A cell's log likelihood ratio is linear in its count. Slopes and offsets are [D, L, R].
        mean, theta = self._mean[..., None], self._theta[..., None]
        rise = np.log1p((chain.ratios - 1) * mean / (theta + mean))
        self._slopes, self._offsets = (np.log(chain.ratios) - rise) * (mean > 0), theta * rise
        durations = (1 - chain.leave) ** np.arange(len(self._mean))
        chances = np.repeat(durations / durations.sum() / len(chain.ratios), len(chain.ratios))
        self._lane_priors = np.log(np.maximum(chances, 1e-300)) + chain.prior_log_odds
        self._priors = windows.within(self._mean.sum(axis=0), max_share)

    def places(self, counts: Floats) -> Iterator[Place]:
        """Yields windows that share no location, the likeliest first. ``counts`` is [D, L]."""
        windows, locations = self._windows, counts.shape[1]
        evidence = _evidence(np.where(np.isnan(counts), 0.0, counts), self._slopes, self._offsets)
        odds = np.full(len(self._priors), _LOG_ZERO)
        _window_odds(
            evidence,
            self._lane_priors,
            windows.offsets,
            windows.members,
            self._priors,
            odds,
        )
        while odds[best := int(odds.argmax())] > _LOG_ZERO:
            inside = np.zeros(locations, dtype=np.bool_)
            inside[windows.window(best)] = True
            log_odds = _remove_overlapping(
                windows.offsets, windows.members, inside, odds, odds[best]
            )
            yield Place(tuple(windows.window(best).tolist()), log_odds)

    def p_values(
        self, log_odds: Sequence[float], replicates: int, seed: int, early_stop: bool = True
    ) -> list[float]:
        """Returns how often the best window of a map with no outbreak reaches each ``log_odds``."""
        maps = null_counts(np.random.default_rng(seed), self._mean, self._theta)
        null = (place.log_odds for counts in maps for place in islice(self.places(counts), 1))
        return odds_p_values(log_odds, self._prior_log_odds, null, replicates, early_stop)


@njit(nogil=True, cache=True)
def _evidence(counts: Floats, slopes: Floats, offsets: Floats) -> Floats:
    """Returns each site's log likelihood ratios, [L, D·R].

    There is one for each duration, from the last period alone to all D, with each of the R rate
    ratios.
    """
    periods, sites, size = slopes.shape
    evidence = np.empty((sites, periods * size))
    for back in range(periods):
        t = periods - 1 - back
        for site in range(sites):
            for r in range(size):
                later = evidence[site, (back - 1) * size + r] if back else 0.0
                own = counts[t, site] * slopes[t, site, r] - offsets[t, site, r]
                evidence[site, back * size + r] = later + own
    return evidence


@njit(nogil=True, cache=True, error_model="numpy", fastmath={"contract", "reassoc", "nsz"})
def _window_odds(
    evidence: Floats,
    lane_priors: Floats,
    offsets: Ints,
    members: Ints,
    priors: Floats,
    odds: Floats,
) -> None:
    """Writes each window's log odds of an outbreak into ``odds``, [E].

    A lane is one pair of a duration and a rate ratio, and ``evidence`` is [L, lanes]. A window's
    odds are its prior times the sum over lanes of exp(the lane's log prior + its sites' evidence).

    Each site's likelihood ratios are scaled to at most 1, so adding a site to a window takes one
    product per lane, and the terms can only fall. A term that was set to 0 therefore cannot matter
    until the whole sum is tiny too, and then all terms are recomputed from their logarithms.
    """
    sites, lanes = evidence.shape
    ratios, shifts = np.empty((sites, lanes)), np.empty(sites)
    for site in range(sites):
        shifts[site] = _scale(evidence[site], ratios[site])
    first, running, logs = np.empty(lanes), np.empty(lanes), np.empty(lanes)
    first_shift = _scale(lane_priors, first)
    for row in range(len(offsets) - 1):
        shift = first_shift
        for i in range(lanes):
            running[i] = first[i]
        for entry in range(offsets[row], offsets[row + 1]):
            site, total = members[entry], 0.0
            shift += shifts[site]
            for i in range(lanes):
                product = running[i] * ratios[site, i]
                running[i] = product if product > _NEGLIGIBLE_TERM else 0.0
                total += product
            if total < _RECOMPUTE_BELOW:
                for i in range(lanes):
                    logs[i] = lane_priors[i]
                    for earlier in range(offsets[row], entry + 1):
                        logs[i] += evidence[members[earlier], i]
                shift = _scale(logs, running)
                total = running.sum()
            if priors[entry] > 0:
                odds[entry] = shift + math.log(total * priors[entry])


@njit(nogil=True, cache=True, fastmath={"contract"})
def _scale(logs: Floats, values: Floats) -> float:
    """Sets ``values`` to exp(logs − max(logs)), and returns max(logs)."""
    top = _LOG_ZERO
    for i in range(len(logs)):
        top = logs[i] if logs[i] > top else top
    for i in range(len(logs)):
        values[i] = exp_below_zero(logs[i] - top)
    return top


@njit(nogil=True, cache=True)
def _remove_overlapping(
    offsets: Ints, members: Ints, inside: Bools, odds: Floats, top: float
) -> float:
    """Removes from ``odds`` each window with a site ``inside``, and returns their log total odds.

    ``top`` is the largest of the log odds, which is factored out of the sum.
    """
    total = 0.0
    for row in range(len(offsets) - 1):
        touching = False
        for entry in range(offsets[row], offsets[row + 1]):
            touching = touching or inside[members[entry]]
            if touching and odds[entry] > _LOG_ZERO:
                total += exp_below_zero(odds[entry] - top)
                odds[entry] = _LOG_ZERO
    return top + math.log(total)
