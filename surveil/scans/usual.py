"""Estimates the usual mix of cases in each place and period, so a scan can look for a change.

Places and periods with few cases are pooled with their neighbours. The scanned cases are part of
the fit, which makes the scan a little conservative, and lets a lasting change become usual.
"""

from collections.abc import Iterator

import numpy as np

from surveil.domain.arrays import Floats, Ints

_MIN_PLACE_CASES = 30
"""The fewest earlier cases from which a place's own mix is estimated."""

_MIN_PERIOD_CASES = 200
"""The fewest cases from which a period's own mix is estimated.

It is larger than a place's minimum, so that a local outbreak is a small part of those cases.
"""

_ROUNDS = 20
"""The number of rounds of iterative proportional fitting."""

_CLIPPED_SHARE = 0.01
"""The share of the values at each end that ``winsorised`` clips."""


def place_groups(cases: Floats, coordinates: Floats | None) -> Ints:
    """Returns labels [L] that pool near locations until each group has enough ``cases`` [L].

    A location with enough cases is a group of its own. The other locations are halved along their
    longer side for as long as both halves have enough. If together they have too few, each joins
    the nearest location that has enough.
    """
    labels, enough = np.arange(len(cases)), cases >= _MIN_PLACE_CASES
    large, sparse = np.flatnonzero(enough), np.flatnonzero(~enough)
    if cases[sparse].sum() < _MIN_PLACE_CASES and len(large):
        if coordinates is None:
            labels[sparse] = cases.argmax()
        else:
            for location in sparse:
                distances = ((coordinates[large] - coordinates[location]) ** 2).sum(axis=1)
                labels[location] = large[distances.argmin()]
    elif len(sparse):
        for group in [sparse] if coordinates is None else _halves(sparse, cases, coordinates):
            labels[group] = group[0]
    return np.unique(labels, return_inverse=True)[1]


def _halves(group: Ints, cases: Floats, coordinates: Floats) -> Iterator[Ints]:
    """Splits a group of locations in two, recursively, while both halves have enough cases."""
    if cases[group].sum() >= 2 * _MIN_PLACE_CASES:
        points = coordinates[group]
        group = group[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
        running = np.cumsum(cases[group])
        smaller = np.minimum(running, running[-1] - running)
        if smaller.max() >= _MIN_PLACE_CASES:
            for half in np.split(group, [smaller.argmax() + 1]):
                yield from _halves(half, cases, coordinates)
            return
    yield group


def period_groups(cases: Floats) -> Ints:
    """Returns labels [T] that pool periods, from the last back, until each has enough cases."""
    labels, label, held = np.zeros(len(cases), np.int64), 0, 0.0
    for period in reversed(range(len(cases))):
        labels[period], held = label, held + cases[period]
        if held >= _MIN_PERIOD_CASES:
            label, held = label + 1, 0.0
    return np.minimum(labels, max(label - 1, 0))


def usual_shares(counts: Floats, scanned: int, coordinates: Floats | None) -> Floats:
    """Returns [scanned, L, K], each category's usual share in the last rows of counts [T, L, K].

    A share is proportional to a factor of the place times one of the period, by iterative
    proportional fitting. Where one category is most of the cases, only the others say much about
    the mix, so groups are sized by those.
    """
    overall = counts.sum(axis=(0, 1)) / counts.sum()
    sizes = counts.sum(axis=2)
    minority, expected_minority = sizes - counts[..., overall.argmax()], sizes * (1 - overall.max())
    earlier = np.maximum(minority[:-scanned].sum(axis=0), expected_minority[:-scanned].sum(axis=0))
    places = place_groups(np.minimum(2 * earlier, sizes[:-scanned].sum(axis=0)), coordinates)
    periods = period_groups(np.minimum(2 * expected_minority, sizes).sum(axis=1))
    shape = (periods.max() + 1, places.max() + 1)
    cells = (periods[:, None] * shape[1] + places).ravel()
    columns = [np.bincount(cells, column) for column in counts.reshape(len(cells), -1).T]
    # One more case in each place keeps every share above 0.
    table = np.column_stack(columns).reshape(*shape, -1) + overall / shape[0]
    totals, by_place, by_period = table.sum(axis=2), table.sum(axis=0), table.sum(axis=1)
    place, period = np.ones(by_place.shape), np.ones(by_period.shape)
    for _ in range(_ROUNDS):
        period = by_period / np.maximum(totals / (period @ place.T) @ place, 1e-300)
        place = by_place / np.maximum((totals / (period @ place.T)).T @ period, 1e-300)
    shares = period[periods[-scanned:], None] * place[places]
    return np.asarray(shares / shares.sum(axis=2, keepdims=True))


def winsorised(values: Floats) -> Floats:
    """Clips the most extreme hundredth at each end, unless under three distinct values remain.

    A code such as 999 for "unknown" would otherwise decide every score.
    """
    clipped = values.clip(
        *np.quantile(values, [_CLIPPED_SHARE, 1 - _CLIPPED_SHARE], method="nearest")
    )
    return clipped if varied(clipped) else values


def varied(values: Floats) -> bool:
    """Returns whether there are more than two distinct values."""
    return bool(((values > values.min()) & (values < values.max())).any())


def standardised(
    values: Floats,
    rows: Ints,
    columns: Ints,
    shape: tuple[int, int],
    scanned: int,
    xy: Floats | None,
) -> Floats:
    """Adjusts the values [N] to the same mean and about the same spread in every place and period.

    ``rows`` and ``columns`` [N] are each case's cell in a table of this ``shape``. Two distinct
    values have no spread apart from their mean, so only the mean is changed.
    """
    earlier = np.bincount(columns, rows < shape[0] - scanned, shape[1]).astype(np.float64)
    by_period = np.bincount(rows, minlength=shape[0]).astype(np.float64)
    groupings = period_groups(by_period)[rows], place_groups(earlier, xy)[columns]
    centre, spread = values.mean(), values.std()
    z = _centred((values - centre) / spread, groupings)
    for labels in groupings if varied(values) else ():
        # A spread is harder to learn than a mean, so each leans towards the overall one.
        squares = np.bincount(labels, z * z) / (np.mean(z * z) or 1)
        z /= np.sqrt((squares + _MIN_PLACE_CASES) / (np.bincount(labels) + _MIN_PLACE_CASES))[
            labels
        ]
    z = _centred(z, groupings)
    # Steps too fine for any window to notice leave few distinct values, which makes fits quick.
    step = min(0.01, len(z) ** -0.5)
    return np.asarray(centre + spread * step * np.round(z / step))


def _centred(z: Floats, groupings: tuple[Ints, Ints]) -> Floats:
    """Subtracts the mean of each period group and then of each place group, twice over."""
    for labels in groupings * 2:
        z = z - (np.bincount(labels, z) / np.maximum(np.bincount(labels), 1))[labels]
    return z
