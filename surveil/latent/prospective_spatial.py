"""Is an outbreak going on somewhere on the map, and where?

As in the recurrent chain, nothing is fitted. The window, the duration and the rate ratio are all
latent, with fixed priors, so the odds are one sum, and no cluster at all is allowed for.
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

_NOTHING = -1e300
_DROPPED = 1e-100
_FAINT = 1e-80


@dataclass(frozen=True)
class Place:
    """The likeliest window's ``locations``, and the log odds of an outbreak that touches it."""

    locations: tuple[int, ...]
    log_odds: float


class MapWatch:
    """The last D periods at L locations. ``expected`` is [D, L], and NaN where a count is missing.

    ``mean_wait`` is between outbreaks anywhere on the map. A window holds one location, or at most
    ``max_share`` of the expected cases.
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
        # A cell's log likelihood ratio is a line in its count: [D, L, R].
        mean, theta = self._mean[..., None], self._theta[..., None]
        rise = np.log1p((chain.ratios - 1) * mean / (theta + mean))
        self._slopes, self._offsets = (np.log(chain.ratios) - rise) * (mean > 0), theta * rise
        durations = (1 - chain.leave) ** np.arange(len(self._mean))
        chances = np.repeat(durations / durations.sum() / len(chain.ratios), len(chain.ratios))
        self._lane_priors = np.log(np.maximum(chances, 1e-300)) + chain.prior_log_odds
        self._priors = windows.within(self._mean.sum(axis=0), max_share)

    def places(self, counts: Floats) -> Iterator[Place]:
        """Windows that share no location, the likeliest first. ``counts`` is [D, L]."""
        windows, locations = self._windows, counts.shape[1]
        evidence = _evidence(np.where(np.isnan(counts), 0.0, counts), self._slopes, self._offsets)
        odds = np.full(len(self._priors), _NOTHING)
        _window_odds(
            evidence,
            self._lane_priors,
            windows.offsets,
            windows.members,
            self._priors,
            odds,
        )
        while odds[best := int(odds.argmax())] > _NOTHING:
            inside = np.zeros(locations, dtype=np.bool_)
            inside[windows.window(best)] = True
            log_odds = _take_touching(windows.offsets, windows.members, inside, odds, odds[best])
            yield Place(tuple(windows.window(best).tolist()), log_odds)

    def p_values(
        self, log_odds: Sequence[float], replicates: int, seed: int, early_stop: bool = True
    ) -> list[float]:
        """How often the first place of an outbreak-free map reaches each of ``log_odds``."""
        maps = null_counts(np.random.default_rng(seed), self._mean, self._theta)
        null = (place.log_odds for counts in maps for place in islice(self.places(counts), 1))
        return odds_p_values(log_odds, self._prior_log_odds, null, replicates, early_stop)


@njit(nogil=True, cache=True)
def _evidence(counts: Floats, slopes: Floats, offsets: Floats) -> Floats:
    """Each site's log likelihood ratio over the last 1 to D periods at each ratio, [L, D·R]."""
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
    """Each window's log of prior · Σ exp(lane's prior + its sites' ``evidence``, [L, lanes]).

    A lane is a duration with a rate ratio. Each site's likelihood ratios are scaled to at most 1,
    so a window grows by one product and its lanes only fall. A lane that is dropped can thus not
    matter until the sum is faint too, and then the lanes are taken from the logarithms again.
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
                running[i] = product if product > _DROPPED else 0.0
                total += product
            if total < _FAINT:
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
    """Set ``values`` to exp(logs − top), and return the top."""
    top = _NOTHING
    for i in range(len(logs)):
        top = logs[i] if logs[i] > top else top
    for i in range(len(logs)):
        values[i] = exp_below_zero(logs[i] - top)
    return top


@njit(nogil=True, cache=True)
def _take_touching(offsets: Ints, members: Ints, inside: Bools, odds: Floats, top: float) -> float:
    """Remove the windows with a site ``inside``, and return the log of the sum of their odds."""
    total = 0.0
    for row in range(len(offsets) - 1):
        touching = False
        for entry in range(offsets[row], offsets[row + 1]):
            touching = touching or inside[members[entry]]
            if touching and odds[entry] > _NOTHING:
                total += exp_below_zero(odds[entry] - top)
                odds[entry] = _NOTHING
    return top + math.log(total)
