import numpy as np
import pytest

from surveil.quality.level_shifts import compare_blocks
from surveil.quality.reporting_gaps import find_gaps
from tests.quality import naive


@pytest.mark.parametrize("seed", range(3))
def test_spells_are_those_of_the_slow_twin(seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rng.uniform(1, 12, 90) * rng.gamma(4, 1 / 4, (50, 90))).astype(float)
    counts[20:30, :5] = counts[44:, 5:10] = 0
    nowhere = np.zeros(counts.shape, dtype=bool)
    fast, slow = find_gaps("week", counts, np.ones(50), nowhere, nowhere), naive.GapFinder(counts)
    spells = fast.spells[["column", "first", "last", "chance"]].tolist()
    assert len(spells) > 10
    np.testing.assert_allclose(spells, slow.spells, rtol=1e-9)
    np.testing.assert_allclose(fast.expected, slow.expected, rtol=1e-9)


@pytest.mark.parametrize("blocks", [3, 9])
def test_block_comparisons_are_those_of_the_slow_twin(blocks):
    own = np.random.default_rng(0).poisson([0, 1, 3, 8, 30], (25, 5)).astype(float)
    own[:9, 3] = np.nan
    fast = compare_blocks(own, np.nansum(own, axis=1), blocks)
    np.testing.assert_allclose(fast.T, list(naive.compare_blocks(own, blocks)))
