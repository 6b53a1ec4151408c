"""The compiled parts of the baselines, against slow twins that sum the whole past each time."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveil.baselines.blend import without_outbreaks
from surveil.baselines.levels import ordinary_level
from surveil.baselines.rolling_origin import fit_variance
from surveil.baselines.running_shares import running_shares
from surveil.baselines.smoothing import upper_limit
from tests.baselines.series import negbin, poisson

seeds = st.integers(0, 2**32)


def faded(rows, half_life):
    ages = np.arange(len(rows))[::-1]
    return 0.5 ** (ages / half_life) @ np.array(rows)


def naive_level(counts, parts, usual, spread):
    voters, nobody = parts > 0, np.zeros(len(counts), bool)
    plain = counts[voters].sum() / max(parts.sum(), 1e-300)
    level, doubt, found = usual, 0, []
    while 1.25 * level < plain:
        mean = level * parts
        variance = np.maximum(spread**2 * (mean + mean**2 / 10), mean)
        deviation = np.sqrt(variance + max(spread, 1) ** 2 / 2 + doubt * mean**2)
        high = voters & (counts > mean + 4 * deviation)
        rest = voters & ~high
        due = plain * parts[rest].sum()
        alone = high.sum() == 1 and counts[rest].sum() < due - 3 * due**0.5
        if parts[high].sum() > parts[rest].sum() and not alone:
            level *= 1.25
            continue
        if found and high.sum() >= found[-1]:
            few = high.sum() == 1 or parts[high].sum() <= parts.sum() / 8
            return (level, high) if few or 2 * level < plain else (plain, nobody)
        found.append(high.sum())
        doubt = variance[rest].sum() / mean[rest].sum() ** 2
        level = max(level, counts[rest].sum() / parts[rest].sum())
    return plain, nobody


@given(seeds, st.sampled_from([0.05, 4, 1e4]), st.integers(1, 12), st.sampled_from([0.3, 1.0, 2.0]))
def test_the_ordinary_level_equals_its_twin(seed, mean, locations, spread):
    rng = np.random.default_rng(seed)
    parts = rng.uniform(0.5, 2, locations) * (rng.random(locations) < 0.9)
    counts = poisson(mean * rng.choice([1, 1, 1, 3, 100], locations), seed=seed)
    level, outbreaks = ordinary_level(counts, parts, mean, spread)
    twin, its_outbreaks = naive_level(counts, parts, mean, spread)
    assert (level, outbreaks.tolist()) == (pytest.approx(twin), its_outbreaks.tolist())


def naive_shares(counts, seen, exposure, cycle, slow, fast):
    past, locations = counts.shape
    horizon, parts = len(exposure) - past, np.zeros(exposure.shape)
    rates, factors, spread = np.ones(locations), np.ones((cycle, locations)), 1.0
    cases, levels, means = [], [], []
    usual, recent = np.full(len(exposure), np.inf), np.full(cycle, np.inf)
    high = np.zeros((cycle, locations), bool)
    by_weekday = [[] for _ in range(cycle)]
    for t, y in enumerate(counts):
        scale = exposure[t] * factors[t % cycle]
        settled = seen[t] & (seen[:t].sum(axis=0) >= 4)
        voters = settled if settled.any() else seen[t]
        voting, least = voters * rates * scale, recent[t % cycle] if settled.any() else np.inf
        level = naive_level(y, voting, least, spread)[0]
        if voters.any():
            by_weekday[t % cycle].append([level * voting.sum(), voting.sum()])
            sums = faded(by_weekday[t % cycle], fast)
            recent[t % cycle] = (sums[0] + 0.5) / sums[1]
        mean = rates * scale * level
        unit = np.sqrt(mean + mean**2 / 10 + 0.5)
        limit = 4 * np.maximum(spread * unit, np.sqrt(mean + 0.5))
        weights = np.where(settled, (limit / np.maximum(y - mean, limit)) ** 2, seen[t])
        weekly = settled & high[t % cycle] & (high.sum(axis=0) == 1) & (cycle > 1)
        weights[weekly], high[t % cycle, settled] = 1, (y - mean > limit)[settled]
        telling = settled * mean / (1 + mean)
        errors = 1.25 * np.minimum(abs(y - mean), limit) / unit
        spread += 0.05 * telling @ (errors - spread) / (telling.sum() + 1)
        level = y @ (weights * voters) / max((rates * scale) @ (weights * voters), 1e-300)
        cases.append(weights * y)
        levels.append(weights * level * scale)
        means.append(weights * level * exposure[t] * rates)
        rate = (faded(cases, slow) + 0.5) / (faded(levels, slow) + 0.5)
        due = rate * faded(levels, fast)
        rates = rate * (1 + (faded(cases, fast) - due) / (1.5 * due + 5))
        if cycle > 1 and t % cycle == cycle - 1:
            observed, expected = (
                np.array([faded(a[day::cycle], slow / cycle) for day in range(cycle)])
                for a in (cases, means)
            )
            even = expected * observed.sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-300)
            uneven, mass = ((observed - even) ** 2 - 1.5 * even).sum(axis=0), (even**2).sum(axis=0)
            common = max(uneven.sum() / (mass.sum() + 1), 0)
            prior = 1 / np.maximum((uneven + 20 * common) / (mass + 20), 1 / 20)
            factors = (observed + prior) / (expected + prior)
            factors /= factors.mean(axis=0)
        established = seen[: t + 1].sum(axis=0) >= min(4, past / 2)
        for ahead in range(past, past + horizon) if t == past - 1 else [t + horizon]:
            parts[ahead] = established * rates * factors[ahead % cycle] * exposure[ahead]
            usual[ahead] = recent[ahead % cycle]
    return parts, usual, spread


@settings(max_examples=20)
@given(seeds, st.sampled_from([1, 7]), st.sampled_from([0.01, 4, 1e5]), st.integers(1, 5))
def test_running_shares_equal_their_twin(seed, cycle, mean, horizon):
    rng = np.random.default_rng(seed)
    seen = rng.random((40, 6)) < 0.8
    counts = seen * negbin(mean, 0.7, seen.shape, seed)
    arguments = (counts, seen, rng.uniform(0.5, 2, (40 + horizon, 6)), cycle, 20.0, 3.0)
    for ours, twin in zip(running_shares(*arguments), naive_shares(*arguments), strict=True):
        np.testing.assert_allclose(ours, twin, rtol=1e-8)


@given(seeds, st.sampled_from([0.05, 4, 1e4]), st.integers(0, 200))
def test_the_variance_fit_equals_its_twin(seed, size, number):
    means = np.random.default_rng(seed).gamma(2, size, number) + 1e-4
    counts, linear, square = negbin(means, 3, seed=seed), 0.0, 0.05
    design = np.column_stack([means, means**2])
    for _ in range(5):
        variance = means + design @ [linear, square]
        cut = np.minimum(counts, upper_limit(means, variance, 3.5))
        weighted = design.T / (variance + 0.5) ** 2
        left, right = weighted @ design + 1e-12, weighted @ ((cut - means) ** 2 - cut)
        ridged = np.linalg.det(np.column_stack([right, left[1]])) / (
            1.001 * left[0, 0] * left[1, 1] - left[0, 1] ** 2
        )
        linear = np.clip(ridged, 0, max(right[0] / left[0, 0], 0))
        square = max((right[1] - linear * left[0, 1]) / left[1, 1], 0)
    assert fit_variance(counts, means) == pytest.approx((linear, square), rel=1e-6, abs=1e-9)


@given(seeds, st.sampled_from([0.05, 4, 1e4]))
def test_pulling_outbreaks_back_equals_its_twin(seed, mean):
    rng = np.random.default_rng(seed)
    scale = rng.uniform(0.5, 2, 50) * (rng.random(50) < 0.9)
    counts, spread = negbin(mean * scale + 1e-9, 0.8, seed=seed), 0.0
    kept, rows = counts.copy(), np.flatnonzero(scale)
    for n, t in enumerate(rows[1:], 1):
        level = (faded(kept[rows[:n]], 3) + 0.5) / faded(scale[rows[:n]], 3)
        root = np.sqrt(level * scale[t] + 0.375)
        error = np.sqrt(counts[t] + 0.375) - root
        limit = 3 * max(spread * root**0.5, 0.5) if n > 3 else np.inf
        if error > limit:
            kept[t] = (root + limit**1.5 / error**0.5) ** 2 - 0.375
        spread += max(1 / n, 0.04) * ((np.pi / 2 / root) ** 0.5 * min(abs(error), limit) - spread)
    np.testing.assert_allclose(without_outbreaks(counts, scale, 3.0), kept, rtol=1e-9)
