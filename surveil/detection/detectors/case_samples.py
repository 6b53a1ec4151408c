"""Selects the individuals that a case scan compares, each with the one value that is scanned."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from surveil.detection.context import Context
from surveil.detection.study_periods import study_length
from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.errors import CannotRunError
from surveil.scans.model import MAX_COUNT

Measure = Literal["value", "category", "outcome", "denominator"]

_WINDOWS_STUDIED = 6
"""Unless it is set, the study period spans at least this many of the longest windows."""


@dataclass(frozen=True, eq=False)
class Individuals:
    """Holds N entries. Each stands for ``weights`` individuals with one value in one cell.

    measure: where the values come from. A "denominator" gives 1 for a case and 0 for a control.
    shape: the table's periods and locations.
    """

    measure: Measure
    shape: tuple[int, int]
    rows: Ints
    columns: Ints
    values: Floats
    weights: Floats

    def where(self, kept: Bools) -> Self:
        return replace(
            self,
            rows=self.rows[kept],
            columns=self.columns[kept],
            values=self.values[kept],
            weights=self.weights[kept],
        )

    def in_one_period(self) -> Self:
        return replace(self, shape=(1, self.shape[1]), rows=np.zeros_like(self.rows))

    def in_one_place(self) -> Self:
        return replace(self, shape=(self.shape[0], 1), columns=np.zeros_like(self.columns))

    def at(self, locations: tuple[int, ...]) -> Bools:
        """Returns the mask of the entries in these locations."""
        chosen = np.zeros(self.shape[1], np.bool_)
        chosen[list(locations)] = True
        return chosen[self.columns]

    def within(self, periods: int) -> Bools:
        """Returns the mask of the entries in the last ``periods``."""
        return self.rows >= self.shape[0] - periods

    @property
    def differ(self) -> bool:
        """Whether the individuals have more than one value among them."""
        return bool(len(self.values) and np.ptp(self.values))

    def table(self, levels: Ints) -> Floats:
        """Counts the individuals by period, location and level, [T, L, K]. ``levels`` is [N], from
        0."""
        shape = (*self.shape, int(levels.max()) + 1)
        cells = np.ravel_multi_index((self.rows, self.columns, levels), shape)
        return np.bincount(cells, self.weights, int(np.prod(shape))).astype(float).reshape(shape)


def individuals(context: Context, wanted: tuple[Measure, ...], needs: str) -> Individuals:
    """Returns the study period's individuals, with the first ``wanted`` measure that any has.

    A missing cell's are left out, and so are those of known outbreaks before the scanned periods.
    """
    series, stream, cases = context.series, context.stream, context.snapshot.cases
    least = stream.max_duration * (1 if stream.settings.study_period else _WINDOWS_STUDIED)
    periods = min(max(study_length(stream), least), len(series))
    usable = ~np.isnan(series.counts[-periods:])
    if series.excluded is not None and stream.settings.windows != "spatial":
        usable[: -stream.max_duration] &= ~series.excluded[-periods : -stream.max_duration]
    for measure in wanted:
        if (found := _measured(context, measure, periods)) is None:
            continue
        found = found.where(usable[found.rows, found.columns] & (found.weights > 0))
        if len(found.rows):
            first = int(found.rows.min())
            return replace(found, shape=(periods - first, found.shape[1]), rows=found.rows - first)
    if cases and "category" in cases.measures and not cases.ordered:
        raise CannotRunError("needs the order of the categories: set `categories`, lowest first")
    raise CannotRunError(f"needs {needs}")


def _measured(context: Context, measure: Measure, periods: int) -> Individuals | None:
    """Returns the individuals of the last periods that have this measure, or None."""
    series, cases = context.snapshot.series, context.snapshot.cases
    shape = (periods, series.counts.shape[1])
    if measure == "denominator":
        if series.exposure is None:
            return None
        counts, sizes = series.counts[-periods:], np.round(series.exposure[-periods:])
        rows, columns = np.nonzero((counts <= sizes) & (sizes <= MAX_COUNT))
        weights = np.append(counts[rows, columns], (sizes - counts)[rows, columns])
        values = np.repeat([1.0, 0.0], len(rows))
        return Individuals(measure, shape, np.tile(rows, 2), np.tile(columns, 2), values, weights)
    if (
        cases is None
        or measure not in cases.measures
        or (measure == "category" and not cases.ordered)
    ):
        return None
    rows, values = cases.row - (len(series) - periods), cases.measures[measure]
    every = Individuals(measure, shape, rows, cases.column, values, np.ones(len(rows)))
    return every.where((rows >= 0) & (np.abs(values) <= 1e100))
