import numpy as np

from surveil.detection.totals import summed
from tests.baselines.series import series_of


def test_a_listed_location_is_filled_in_and_only_a_wide_outbreak_takes_out_the_total():
    counts, listed = np.full((20, 5), 10.0), np.zeros((20, 5), bool)
    listed[5:, 0] = listed[2, :3] = True
    total = summed(series_of(counts + 90 * listed, excluded=listed), 4, None)
    assert total.counts[:, 0].tolist() == [50] * 16 + [140] * 4
    assert np.flatnonzero(total.excluded).tolist() == [2]


def test_a_missing_location_takes_its_part_out_of_the_exposure():
    counts = np.tile([300.0, 100.0], (50, 1))
    counts[-1, 0] = np.nan
    total = summed(series_of(counts), 1, None)
    assert total.counts[-1, 0] == 100
    np.testing.assert_allclose(total.exposure[-1] / total.exposure[0], 0.25, rtol=1e-3)
