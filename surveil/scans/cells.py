"""Validates the tables passed to ``scan``, and reorders their periods newest first."""

import numpy as np
from numpy.typing import ArrayLike

from surveil.domain.arrays import Bools, Floats, Ints
from surveil.domain.errors import InputError
from surveil.scans.arguments import floats, refuse_where
from surveil.scans.model import MAX_COUNT

_TINY = 1e-12
"""Smaller expected values and dispersions are raised to this, so that no bound overflows."""


def checked_counts(counts: ArrayLike) -> Floats:
    """Returns the counts as [T, L], oldest first. A flat list is one period."""
    table = floats("counts", counts)
    if table.ndim not in (1, 2) or not table.size:
        raise InputError(
            f"counts has the shape {table.shape}. Give a row for each period, oldest first, and a "
            "column for each location."
        )
    table = np.atleast_2d(table)
    bad = (table < 0) | (table > MAX_COUNT) | (np.floor(table) < table)
    remedy = f"Give a whole number from 0 to {MAX_COUNT:,}, or NaN for a missing cell."
    refuse_where("counts", table, bad, remedy)
    return table


def _broadcast_to_counts(counts: Floats, name: str, values: ArrayLike) -> Floats:
    """Broadcasts an argument to the shape of the counts, or raises InputError."""
    table = floats(name, values)
    try:
        return np.broadcast_to(table, counts.shape)
    except ValueError:
        raise InputError(
            f"{name} has the shape {table.shape}, and counts {counts.shape}. Give one number, one "
            "for each location, or one for each cell."
        ) from None


def checked_expected(counts: Floats, values: ArrayLike, most: float) -> tuple[Floats, Bools]:
    """Returns the expected values, 0 in missing cells, and a mask of the cells present.

    Both are [T, L], oldest first. ``most`` is the largest expected value allowed.
    """
    table = _broadcast_to_counts(counts, "expected", values)
    remedy = f"Give a number from 0 to {most:g}, or NaN for a missing cell."
    refuse_where("expected", table, (table < 0) | (table > most), remedy)
    remedy = "That cell has cases, so give a positive number, or NaN to leave it out."
    refuse_where("expected", table, (table == 0) & (counts > 0), remedy)
    present = (table > 0) & ~np.isnan(counts)
    return np.where(present, np.maximum(table, _TINY), 0), present


def checked_denominator(counts: Floats, values: ArrayLike, expected: ArrayLike | None) -> Floats:
    """Returns the individuals in each cell as [T, L], oldest first, and 0 where missing."""
    table = _broadcast_to_counts(counts, "denominator", values)
    bad = (table < 0) | (table > MAX_COUNT) | (np.floor(table) < table)
    remedy = f"Give a whole number from 0 to {MAX_COUNT:,}, or NaN for a missing cell."
    refuse_where("denominator", table, bad, remedy)
    remedy = "That cell has more cases. Give its cases plus its controls."
    refuse_where("denominator", table, table < counts, remedy)
    if expected is not None:
        means = _broadcast_to_counts(counts, "expected", expected)
        bad = (means > table) | ((means == table) & (counts < table))
        refuse_where("expected", means, bad & (table > 0), "Give less than the denominator.")
    return np.nan_to_num(table)


def checked_dispersion(counts: Floats, present: Bools, values: ArrayLike) -> Floats:
    """Returns the dispersion θ as [T, L], newest first, and infinite in missing cells."""
    table = _broadcast_to_counts(counts, "dispersion", values)
    remedy = "Give a positive θ in variance = mean + mean²/θ, or inf for Poisson counts."
    refuse_where("dispersion", table, present & ~(table > 0), remedy)
    return newest_first(np.where(present, np.maximum(table, _TINY), np.inf))


def checked_zero_probability(counts: Floats, present: Bools, values: ArrayLike) -> Floats:
    """Returns the chance of an excess zero as [T, L], newest first, and 0 in missing cells."""
    table = _broadcast_to_counts(counts, "zero_probability", values)
    bad = present & ~((table >= 0) & (table < 1))
    refuse_where("zero_probability", table, bad, "Give a number from 0 to just under 1.")
    return newest_first(np.where(present, table, 0))


def _label_codes(labels: ArrayLike) -> Ints:
    """Numbers the distinct labels from 0. The result is empty if they cannot be compared."""
    try:
        return np.unique(np.asarray(labels), return_inverse=True)[1]
    except (TypeError, ValueError):
        return np.empty(0, np.int64)


def checked_strata(counts: Floats, labels: ArrayLike) -> Ints:
    """Returns each period's stratum number as [T], newest first."""
    if (codes := _label_codes(labels)).shape != (len(counts),):
        raise InputError(
            f"strata does not match the {len(counts)} rows of counts. Give each period one label, "
            "such as its weekday."
        )
    return codes[::-1]


def checked_groups(counts: Floats, labels: ArrayLike) -> Ints:
    """Returns each location's group number as [L]."""
    if (codes := _label_codes(labels)).shape != counts.shape[1:]:
        raise InputError(
            f"groups does not match the {counts.shape[1]} columns of counts. Give each one label."
        )
    return codes


def newest_first(table: Floats) -> Floats:
    return table[::-1].copy()
