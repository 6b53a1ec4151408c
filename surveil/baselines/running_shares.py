"""Tracks each location's share of the cases through time, for the share baseline."""

import math

import numpy as np
from numba import njit

from surveil.baselines.history import PRIOR_CASES
from surveil.baselines.levels import OUTBREAK_SCORE, ordinary_level
from surveil.domain.arrays import Bools, Floats

ESTABLISHED = 4
"""The periods that a location must have reported before it helps to set a period's level."""

SPREAD_GAIN = 0.05
"""The weight of each period's errors in the running estimate of the spread."""

DOUBT_CASES = 5.0
"""Shrinks a location's recent ratio of observed to expected towards 1 where cases are few.

The ratio gets the weight expected / (FAST_DOUBT · expected + DOUBT_CASES).
"""

FAST_DOUBT = 1.5
"""However many cases there are, the recent ratio's weight is under 1 / FAST_DOUBT."""

WEEKDAY_CASES = 20.0
"""The most prior cases by which a location's weekday factors are shrunk towards 1."""

WEEKDAY_NOISE = 1.5
"""The variance / mean of a weekday's summed cases that is put down to chance."""


@njit(cache=True, nogil=True, error_model="numpy")
def running_shares(
    counts: Floats, seen: Bools, exposure: Floats, cycle: int, slow: float, fast: float
) -> tuple[Floats, Floats, float]:
    """Estimates each location's part of the cases, period by period, from earlier periods.

    counts, seen: [N, L]. exposure: [N + H, L].

    Returns the parts [N + H, L], each period's usual level [N + H], and the spread, which scales
    the counts' noise. A part is a relative size without a unit, and is 0 before a location is
    established. A past period's figures use what was known H periods before it, and the last H
    periods' figures use all N.

    A period's level is its cases per unit of part. A location's rate is its cases over the sum of
    the levels, with the half-life ``slow``, moved towards the same ratio with the half-life
    ``fast``. With a ``cycle`` of 7 a location also has a factor for each weekday.

    A count z > 4 deviations above its forecast has the weight (4 / z)², as in Farrington's method,
    unless the same happened a week ago and on no day since: such a location reports weekly. The
    usual level is the mean of the same weekday's earlier levels, with the half-life ``fast``, and
    is infinite if there are none.
    """
    # Plain loops throughout, since array expressions take several times as long to compile.
    past, locations = counts.shape
    horizon = len(exposure) - past
    keep_slow, keep_fast = 0.5 ** (1 / slow), 0.5 ** (1 / fast)
    keep_weekly = keep_slow**cycle
    slow_cases, slow_levels = np.zeros(locations), np.zeros(locations)
    fast_cases, fast_levels = np.zeros(locations), np.zeros(locations)
    day_cases, day_means = np.zeros((cycle, locations)), np.zeros((cycle, locations))
    factors, rates = np.ones((cycle, locations)), np.ones(locations)
    periods, weights, active_parts = np.zeros(locations), np.zeros(locations), np.zeros(locations)
    high, high_days = np.zeros((cycle, locations)), np.zeros(locations)
    level_cases, level_parts = np.zeros(cycle), np.zeros(cycle)
    parts, usual, spread = np.zeros(exposure.shape), np.zeros(len(exposure)), 1.0
    for t in range(horizon):
        usual[t] = math.inf
    for t in range(past):
        day, any_established, all_parts = t % cycle, False, 0.0
        for i in range(locations):
            any_established |= seen[t, i] and periods[i] >= ESTABLISHED
        for i in range(locations):
            weights[i] = seen[t, i] and (periods[i] >= ESTABLISHED or not any_established)
            active_parts[i] = weights[i] * rates[i] * exposure[t, i] * factors[day, i]
            all_parts += active_parts[i]
        usual_now = (
            _usual_level(level_cases[day], level_parts[day]) if any_established else math.inf
        )
        level = ordinary_level(counts[t], active_parts, usual_now, spread)[0]
        if all_parts:
            level_cases[day] = keep_fast * level_cases[day] + level * all_parts
            level_parts[day] = keep_fast * level_parts[day] + all_parts
        errors = error_weights = kept_cases = kept_parts = 0.0
        for i in range(locations):
            if any_established and weights[i]:
                mean = level * active_parts[i]
                unit = math.sqrt(mean + mean * mean / 10 + 0.5)
                limit = OUTBREAK_SCORE * max(spread * unit, math.sqrt(mean + 0.5))
                error, error_weight = counts[t, i] - mean, mean / (1 + mean)
                weekly = cycle > 1 and high[day, i] == 1 and high_days[i] == 1
                high_days[i] += (error > limit) - high[day, i]
                high[day, i] = error > limit
                if error > limit and not weekly:
                    weights[i] = (limit / error) ** 2
                errors += error_weight * min(abs(error), limit) / unit
                error_weights += error_weight
            kept_cases += weights[i] * counts[t, i]
            kept_parts += weights[i] * active_parts[i]
        spread += SPREAD_GAIN * (1.25 * errors - spread * error_weights) / (error_weights + 1)
        level = kept_cases / max(kept_parts, 1e-300)
        for i in range(locations):
            weight = weights[i] or 1.0 * seen[t, i]
            cases, scaled_level = weight * counts[t, i], weight * level * exposure[t, i]
            levels = scaled_level * factors[day, i]
            day_cases[day, i] = keep_weekly * day_cases[day, i] + cases
            day_means[day, i] = keep_weekly * day_means[day, i] + scaled_level * rates[i]
            slow_cases[i] = keep_slow * slow_cases[i] + cases
            slow_levels[i] = keep_slow * slow_levels[i] + levels
            fast_cases[i] = keep_fast * fast_cases[i] + cases
            fast_levels[i] = keep_fast * fast_levels[i] + levels
            rate = (slow_cases[i] + PRIOR_CASES) / (slow_levels[i] + PRIOR_CASES)
            fast_expected = rate * fast_levels[i]
            rates[i] = rate * (
                1 + (fast_cases[i] - fast_expected) / (FAST_DOUBT * fast_expected + DOUBT_CASES)
            )
            periods[i] += seen[t, i]
        if cycle > 1 and day == cycle - 1:
            _weigh_weekdays(day_cases, day_means, factors)
        for ahead in range(t + 1 if t == past - 1 else t + horizon, t + horizon + 1):
            usual[ahead] = _usual_level(level_cases[ahead % cycle], level_parts[ahead % cycle])
            for i in range(locations):
                if periods[i] >= min(ESTABLISHED, past / 2):
                    parts[ahead, i] = rates[i] * factors[ahead % cycle, i] * exposure[ahead, i]
    return parts, usual, spread


@njit(cache=True, nogil=True)
def _usual_level(cases: float, parts: float) -> float:
    """Returns the cases per unit of part, or infinity if there are no parts yet."""
    return (cases + PRIOR_CASES) / parts if parts else math.inf


@njit(cache=True, nogil=True, error_model="numpy")
def _weigh_weekdays(cases: Floats, means: Floats, factors: Floats) -> None:
    """Fills each location's weekday ``factors``, which average 1. All arrays are [cycle, L].

    The factors are shrunk towards 1 by up to WEEKDAY_CASES cases, and by fewer as far as the
    weekdays of this location and of the others differ by more than chance. So a few cases are
    enough to learn the days of sites that report once or twice a week.
    """
    cycle, locations = factors.shape
    spreads, masses = np.zeros(locations), np.zeros(locations)
    for i in range(locations):
        observed = expected = 0.0
        for day in range(cycle):
            observed, expected = observed + cases[day, i], expected + means[day, i]
        for day in range(cycle):
            mean = means[day, i] * observed / max(expected, 1e-300)
            spreads[i] += (cases[day, i] - mean) ** 2 - WEEKDAY_NOISE * mean
            masses[i] += mean * mean
    common = max(spreads.sum() / (masses.sum() + 1), 0.0)
    for i in range(locations):
        variance = (spreads[i] + common * WEEKDAY_CASES) / (masses[i] + WEEKDAY_CASES)
        prior, total = 1 / max(variance, 1 / WEEKDAY_CASES), 0.0
        for day in range(cycle):
            factors[day, i] = (cases[day, i] + prior) / (means[day, i] + prior)
            total += factors[day, i]
        for day in range(cycle):
            factors[day, i] *= cycle / total
