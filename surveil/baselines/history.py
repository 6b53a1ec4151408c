"""Selects the part of a series that a baseline may learn from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.errors import CannotRunError, ShortHistoryError
from surveil.domain.forecasts import Series
from surveil.domain.periods import Calendar

LEAST_PERIODS = {"day": 21, "week": 8, "month": 6, "year": 4}
"""The fewest past periods with counts that a baseline needs by default."""

PRIOR_CASES = 0.5
"""The cases added when estimating a rate, so that a history of zeros does not predict 0."""


@dataclass(frozen=True, eq=False)
class History:
    """Holds N past periods, and all but the counts of the H scanned periods after them.

    counts: [N, L], 0 where not ``seen``.
    seen: [N, L], false for missing and excluded cells.
    exposure: [N + H, L], with gaps filled, and about 1 at a typical location.
    holidays: [N + H].
    days: [N + H], the ordinal of each period's first day.
    judged: [L], true for locations with enough history of their own.
    """

    calendar: Calendar
    counts: Floats
    seen: Bools
    exposure: Floats
    holidays: Floats
    days: Ints
    judged: Bools

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def horizon(self) -> int:
        return len(self.days) - len(self)

    @cached_property
    def weekdays(self) -> Ints:
        """The weekday of each period's first day, [N + H], with 0 for Monday."""
        return (self.days - 1) % 7

    def where_judged(self, values: Floats) -> Floats:
        """Returns the values [H, L], with NaN where history is too short or exposure is 0."""
        return np.where(self.judged & (self.exposure[len(self) :] > 0), values, np.nan)


def history_of(series: Series, horizon: int, most: float, least: int | None = None) -> History:
    """Returns up to ``most`` periods of history before the last ``horizon`` periods.

    Raises CannotRunError unless ``least`` of those periods hold counts. A location gets a forecast
    (is ``judged``) if it has counts in half as many.
    """
    least = LEAST_PERIODS[series.calendar.unit] if least is None else least
    end = max(len(series) - horizon, 0)
    start = max(end - max(int(most), least), 0)
    seen = ~np.isnan(training_counts(series, slice(start, end)))
    exposure = np.ones((len(series) - start, seen.shape[1]))
    if series.exposure is not None and end:
        exposure = _filled(series.exposure[start:], end - start)
        seen &= exposure[: end - start] > 0
    used = seen.any(axis=1)
    require(series.calendar, least + horizon, len(series))
    if used.sum() < least:
        raise CannotRunError(
            f"needs counts in {series.calendar.span(least)} before those scanned, "
            f"has {used.sum()}: the others are missing, suppressed or in known outbreaks"
        )
    first = int(used.argmax())
    start, seen = start + first, seen[first:]
    return History(
        series.calendar,
        np.where(seen, series.counts[start:end], 0.0),
        seen,
        exposure[first:],
        np.zeros(len(series) - start) if series.holidays is None else series.holidays[start:],
        series.calendar.first_days(np.arange(start, len(series)) + series.first_period),
        seen.sum(axis=0) >= least / 2,
    )


def training_counts(series: Series, rows: slice) -> Floats:
    """Returns the counts in these rows, with NaN in the excluded cells as well as the missing."""
    if series.excluded is None:
        return series.counts[rows]
    return np.where(series.excluded[rows], np.nan, series.counts[rows])


def require(calendar: Calendar, needed: int, periods: int) -> None:
    """Raises CannotRunError if there are too few periods. Both numbers include those scanned."""
    if periods < needed:
        raise ShortHistoryError(f"needs {calendar.span(needed)} of history, has {periods}")


def _filled(exposure: Floats, past: int) -> Floats:
    """Fills the gaps in the exposure, and scales it so that the typical value is 1.

    A gap takes the location's previous value, or else its first value, or else the typical value.
    """
    known = ~np.isnan(exposure)
    if known.all() and (typical := np.median(exposure[past - 1])) > 0:
        return exposure / typical  # type: ignore[no-any-return]
    positive = exposure[:past][exposure[:past] > 0]
    if not positive.size:
        return np.ones(exposure.shape)
    rows = np.where(known, np.arange(len(exposure))[:, None], known.argmax(axis=0))
    filled = np.take_along_axis(exposure, np.maximum.accumulate(rows), axis=0)
    relative: Floats = np.nan_to_num(filled / np.median(positive), nan=1.0)
    return relative
