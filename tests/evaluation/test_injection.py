import numpy as np
import pytest

from surveil.evaluation.injection import plant
from surveil.evaluation.simulation import grid
from surveil.evaluation.trials import inject
from tests.evaluation.feeds import FIRST, WEEK, backtest_of, weekly_feed


@pytest.mark.parametrize(
    ("kind", "side", "locations", "weekly"),
    [
        ("hot-spot", 6, 5, [10 + 2 * 20] * 3),
        ("hot-spot", 4, 3, [10 + 2 * 12] * 3),
        ("large-hot-spot", 6, 5, [20 + 3 * 20] * 3),
        ("emerging", 6, 5, [25, 50, 75]),
        ("spike", 6, 1, [40 + 5 * 4]),
        ("region-wide", 6, 36, [144] * 3),
    ],
)
def test_outbreaks_have_their_stated_size(kind, side, locations, weekly):
    rng, counts = np.random.default_rng(1), np.full((60, side**2), 4.0)
    periods = range(FIRST, FIRST + len(weekly))
    planted = [plant(kind, WEEK, grid(side), counts, periods, rng) for _ in range(100)]
    assert {len(outbreak.columns) for outbreak in planted} == {locations}
    means = np.mean([outbreak.extra.sum(axis=1) for outbreak in planted], axis=0)
    np.testing.assert_allclose(means, weekly, rtol=0.06)


def test_the_defaults_find_a_doubling_everywhere_that_the_share_baseline_cannot():
    test = backtest_of(weekly_feed(190, side=4), 12, calibration_years=0.7)
    trials = inject(test, test.outcome(), "region-wide", 5, seed=1)
    assert [set(trial.hits) for trial in trials] == [{"latent-temporal"}] * 5
