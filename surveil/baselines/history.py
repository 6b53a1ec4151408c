"""The part of a series that a baseline may learn from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.errors import CannotRunError, ShortHistoryError
from surveil.domain.forecasts import Series
from surveil.domain.periods import Calendar

LEAST_PERIODS = {"day": 21, "week": 8, "month": 6, "year": 4}
PRIOR_CASES = 0.5


@dataclass(frozen=True, eq=False)
class History:
    """N past periods and the H scanned ones after them, whose counts it does not hold.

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
        return (self.days - 1) % 7

    def where_judged(self, values: Floats) -> Floats:
        """[H, L] values, with NaN in the cells that cannot be judged."""
        return np.where(self.judged & (self.exposure[len(self) :] > 0), values, np.nan)


def history_of(series: Series, horizon: int, most: float, least: int | None = None) -> History:
    """Up to ``most`` periods before the scanned ones, of which ``least`` must hold counts.

    A location is judged if it has counts in half as many.
    """
    least = LEAST_PERIODS[series.calendar.unit] if least is None else least
    end = max(len(series) - horizon, 0)
    start = max(end - max(int(most), least), 0)
    seen = ~np.isnan(learnable(series, slice(start, end)))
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


def learnable(series: Series, rows: slice) -> Floats:
    """The counts in these rows, with NaN in the excluded cells too."""
    if series.excluded is None:
        return series.counts[rows]
    return np.where(series.excluded[rows], np.nan, series.counts[rows])


def require(calendar: Calendar, needed: int, periods: int) -> None:
    """Declines a series of too few periods. Both numbers include the scanned ones."""
    if periods < needed:
        raise ShortHistoryError(f"needs {calendar.span(needed)} of history, has {periods}")


def _filled(exposure: Floats, past: int) -> Floats:
    """Each gap takes the value before it, or else the first one, or else the typical one."""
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
