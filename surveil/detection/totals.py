"""Adds several locations up to one series."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from surveil.domain.arrays import Bools, Floats
from surveil.domain.forecasts import Series


def summed(series: Series, horizon: int, columns: Sequence[int] | None) -> Series:
    """Returns the sum over these columns, or over all.

    Where a location is missing, its usual share is taken out of the exposure, and so out of the
    expected count.
    """
    chosen = slice(None) if columns is None else list(columns)
    counts, excluded = series.counts[:, chosen], None
    if series.excluded is not None:
        counts, excluded = _without_outbreaks(counts, series.excluded[:, chosen], horizon)
    totals, exposure, present = counts.sum(axis=1), None, ~np.isnan(counts)
    own = None if series.exposure is None else series.exposure[:, chosen]
    if np.isnan(totals).any():
        cases = np.where(present, counts, 0.0)
        totals = np.where(present.any(axis=1), cases.sum(axis=1), np.nan)
        own = np.where(present, 1.0 if own is None else own, 0.0)
        rates = (cases.sum(axis=0) + 0.5) / np.maximum(np.nansum(own, axis=0), 1e-9)
        exposure = (own @ (rates * present.any(axis=0)))[:, None]
    elif own is not None:
        exposure = own.sum(axis=1, keepdims=True)
    expected = None
    if series.expected is not None:
        expected = np.where(present, series.expected[:, chosen], 0.0).sum(axis=1, keepdims=True)
    return replace(
        series, counts=totals[:, None], exposure=exposure, excluded=excluded, expected=expected
    )


def _without_outbreaks(counts: Floats, listed: Bools, horizon: int) -> tuple[Floats, Bools]:
    """Replaces each past cell of a known outbreak by its usual share of the other cells.

    Also gives the periods, [T, 1], in which too little is left for that.
    """
    present = ~np.isnan(counts)
    clean = present & ~listed
    cases = np.where(clean, counts, 0.0)
    usual = (cases.sum(axis=0) + 0.5) / np.maximum(clean.sum(axis=0), 1)
    rest = clean @ usual
    filled = np.outer(cases.sum(axis=1) / np.maximum(rest, 1e-9), usual).round()
    past = (np.arange(len(counts)) < len(counts) - horizon)[:, None]
    return np.where(listed & present & past, filled, counts), (2 * rest < present @ usual)[:, None]
