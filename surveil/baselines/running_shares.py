"""The filter behind the share baseline."""

import math

import numpy as np
from numba import njit

from surveil.baselines.history import PRIOR_CASES
from surveil.baselines.levels import OUTBREAK_SCORE, ordinary_level
from surveil.domain.arrays import Bools, Floats

ESTABLISHED = 4
"""The periods that a location must have reported before it helps to set a period's level."""

SPREAD_GAIN = 0.05
DOUBT_CASES = 5.0
"""A ratio of observed to expected is believed by expected / (DOUBT · expected + DOUBT_CASES)."""

FAST_DOUBT = 1.5
WEEKDAY_CASES = 20.0


@njit(cache=True, nogil=True, error_model="numpy")
def running_shares(
    counts: Floats, seen: Bools, exposure: Floats, cycle: int, slow: float, fast: float
) -> tuple[Floats, Floats, float]:
    """Each location's part of each period, [N + H, L], each period's usual level, [N + H], and the
    spread of the counts. Parts have no unit, and are 0 before a location is established.

    counts, seen: [N, L]. exposure: [N + H, L]. A past period's figures are from what was known H
    periods before it, and those of the last H periods from all N.

    A period's level is its cases per unit of part. A location's rate is its cases over the sum of
    the levels, with the half-life ``slow``, moved towards the same ratio with the half-life
    ``fast``. With a ``cycle`` of 7 it has a factor for each weekday. A count z > 4 deviations
    above its forecast has the weight (4 / z)², as in Farrington's method, unless the same
    happened a week ago and on no day since: that is a location that reports weekly. The usual level
    is the mean of the weekday's earlier ones, with the half-life ``fast``; infinite without any.
    """
    past, locations = counts.shape
    horizon = len(exposure) - past
    keep_slow, keep_fast = 0.5 ** (1 / slow), 0.5 ** (1 / fast)
    slow_cases, slow_levels = np.zeros(locations), np.zeros(locations)
    fast_cases, fast_levels = np.zeros(locations), np.zeros(locations)
    day_cases, day_means = np.zeros((cycle, locations)), np.zeros((cycle, locations))
    factors, rates = np.ones((cycle, locations)), np.ones(locations)
    high = np.zeros((cycle, locations), np.bool_)
    periods, weights = np.zeros(locations), np.zeros(locations)
    level_cases, level_parts, recent = np.zeros(cycle), np.zeros(cycle), np.full(cycle, np.inf)
    parts, usual, spread = np.zeros(exposure.shape), np.full(len(exposure), np.inf), 1.0
    for t in range(past):
        day = t % cycle
        scale = exposure[t] * factors[day]
        settled = seen[t] & (periods >= ESTABLISHED)
        weights[:] = settled if settled.any() else seen[t]
        voting, least = weights * rates * scale, recent[day] if settled.any() else np.inf
        level = ordinary_level(counts[t], voting, least, spread)[0]
        if voting.any():
            level_cases[day] = keep_fast * level_cases[day] + level * voting.sum()
            level_parts[day] = keep_fast * level_parts[day] + voting.sum()
            recent[day] = (level_cases[day] + PRIOR_CASES) / level_parts[day]
        errors = mass = 0.0
        for i in range(locations):
            if settled[i]:
                mean = level * rates[i] * scale[i]
                unit = math.sqrt(mean + mean * mean / 10 + 0.5)
                limit = OUTBREAK_SCORE * max(spread * unit, math.sqrt(mean + 0.5))
                error, telling = counts[t, i] - mean, mean / (1 + mean)
                weekly = cycle > 1 and high[day, i] and high[:, i].sum() == 1
                high[day, i] = error > limit
                if error > limit and not weekly:
                    weights[i] = (limit / error) ** 2
                errors += telling * min(abs(error), limit) / unit
                mass += telling
        spread += SPREAD_GAIN * (1.25 * errors - spread * mass) / (mass + 1)
        level = (weights * counts[t]).sum() / max((weights * rates * scale).sum(), 1e-300)
        for i in range(locations):
            weight = weights[i] if settled[i] else 1.0 * seen[t, i]
            cases, levels = weight * counts[t, i], weight * level * scale[i]
            if cycle > 1:
                keep = keep_slow**cycle
                day_cases[day, i] = keep * day_cases[day, i] + cases
                day_means[day, i] = keep * day_means[day, i] + (
                    weight * level * exposure[t, i] * rates[i]
                )
            slow_cases[i] = keep_slow * slow_cases[i] + cases
            slow_levels[i] = keep_slow * slow_levels[i] + levels
            fast_cases[i] = keep_fast * fast_cases[i] + cases
            fast_levels[i] = keep_fast * fast_levels[i] + levels
            rate = (slow_cases[i] + PRIOR_CASES) / (slow_levels[i] + PRIOR_CASES)
            due = rate * fast_levels[i]
            rates[i] = rate * (1 + (fast_cases[i] - due) / (FAST_DOUBT * due + DOUBT_CASES))
            periods[i] += seen[t, i]
        if cycle > 1 and day == cycle - 1:
            factors = (day_cases + WEEKDAY_CASES) / (day_means + WEEKDAY_CASES)
            factors /= factors.sum(axis=0) / cycle
        for ahead in range(t + 1 if t == past - 1 else t + horizon, t + horizon + 1):
            usual[ahead] = recent[ahead % cycle]
            for i in range(locations):
                if periods[i] >= min(ESTABLISHED, past / 2):
                    parts[ahead, i] = rates[i] * factors[ahead % cycle, i] * exposure[ahead, i]
    return parts, usual, spread
