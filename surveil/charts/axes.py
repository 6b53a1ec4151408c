"""An axis is a linear scale with ticks at round numbers or round dates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TypeVar

from surveil.domain.arrays import Floats

Values = TypeVar("Values", float, Floats)

_FEWEST_STEPS, _MOST_STEPS = 2, 5
"""The limits on the number of steps between the ticks of a number axis."""
_STEP_TOLERANCE = 0.999
"""A step may fall short by this factor, so that a rounding error does not double the step."""
_MOST_DATES = 8
"""The most labels on a date axis."""
_LONGEST_SPAN_BY_DAY = 100
"""A daily or weekly axis of up to this many days is labelled with days, a longer one by month."""
_PERIOD_STEPS = (1, 2, 7, 14)
_MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 240, 1200)


@dataclass(frozen=True)
class Scale:
    """A scale maps the values ``low`` to ``high`` linearly onto the positions ``start`` to ``end``.

    SVG's y grows downwards, so a vertical scale starts at the larger position.
    """

    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: Values) -> Values:
        return self.start + (self.end - self.start) * (value - self.low) / (self.high - self.low)


def round_step(least: float) -> float:
    """Returns the smallest number that is 1, 2 or 5 times a power of ten and at least ``least``."""
    magnitude = 10.0 ** math.floor(math.log10(least))
    steps = (factor * magnitude for factor in (1, 2, 5, 10))
    return next(step for step in steps if step >= least * _STEP_TOLERANCE)


def round_ticks(highest: float) -> list[float]:
    """Returns evenly spaced, round whole numbers from 0 to at least ``highest``."""
    step = round_step(max(highest / _MOST_STEPS, 1))
    steps = max(math.ceil(highest / step), _FEWEST_STEPS)
    return [step * n for n in range(steps + 1)]


def short_number(value: float) -> str:
    """Returns a tick's label in few characters: 1500 becomes "1.5k"."""
    for size, letter in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if value >= size:
            return f"{value / size:g}{letter}"
    return f"{value:g}"


def date_ticks(starts: Sequence[date], last: date) -> list[tuple[date, str]]:
    """Returns round dates with their labels: the first days of periods, of months or of years.

    ``starts`` has the first day of each of some consecutive periods, and ``last`` is the last day
    of the last period.
    """
    first = starts[0]
    period_days = (starts[1] - first).days if len(starts) > 1 else (last - first).days + 1
    if (last - first).days <= _LONGEST_SPAN_BY_DAY and period_days <= 7:
        every = next(n for n in _PERIOD_STEPS if len(starts) <= n * _MOST_DATES)
        return [(day, f"{day.day} {day:%b}") for day in starts[::every]]
    # Months are numbered from January of the year 0. These are the months that begin on the axis.
    first_month = first.year * 12 + first.month - (1 if first.day == 1 else 0)
    months = range(first_month, last.year * 12 + last.month)
    shortest_step = (period_days - 1) // 31
    every = next(n for n in _MONTH_STEPS if len(months) <= n * _MOST_DATES and n >= shortest_step)
    days = [date(month // 12, month % 12 + 1, 1) for month in months if month % every == 0]
    return [(day, f"{day:%Y}" if every >= 12 else f"{day:%b %Y}") for day in days]
