"""Decides which spells without reports are faults, and whether a backlog follows each of them."""

from dataclasses import dataclass

import numpy as np

from surveil.config.streams import Stream
from surveil.domain.arrays import Bools, Floats
from surveil.quality.noise import upper_limit
from surveil.quality.reporting_gaps import ReportingGaps

# The shortest silence that raises an alert. It is longer than a weekend, or one holiday week.
_MIN_SILENT_PERIODS = {"day": 3, "week": 2, "month": 1, "year": 1}
# The false alerts a year that a sound stream may get from all its locations: one in fifty years.
_FALSE_ALERTS_A_YEAR = 0.02
# A spell this unlikely is left out without an alert, since leaving it out costs less.
_UNLIKELY_CHANCE = 0.02
# Where gaps are this frequent, the baseline and its dispersion already allow for them.
_FREQUENT_GAP_RATE = 0.15
# Roughly the chance that an excess of the right size follows a spell by accident.
_BACKLOG_CHANCE = 0.01
# An excess that lasts longer than this many periods is taken for an outbreak.
_MAX_BACKLOG_PERIODS = 2
# A backlog is between these multiples of the missing cases, which are only an estimate.
_MIN_BACKLOG_RATIO, _MAX_BACKLOG_RATIO = 1 / 3, 4 / 3
# On a noisy stream, a first period that brings this share of the missing cases counts as an excess.
_CLEAR_BACKLOG_SHARE = 1 / 2


@dataclass(frozen=True, eq=False)
class Silences:
    """Holds N spells without reports whose cells cannot be trusted. Every array is [N].

    spells: records of the type ``reporting_gaps.SPELL``.
    silent: the spell is long and unlikely enough for an alert.
    backlog_periods: how many periods after the spell hold its backlog: 0, 1 or 2.
    backlog: the spell has a backlog, and the two together are unlikely enough for an alert.
    """

    spells: np.ndarray
    silent: Bools
    backlog_periods: np.ndarray
    backlog: Bools


def min_silent_periods(stream: Stream) -> int:
    """Returns the length, in periods, of the shortest silence that raises an alert."""
    return _MIN_SILENT_PERIODS[stream.calendar.unit]


def silences(stream: Stream, counts: Floats, gaps: ReportingGaps) -> Silences:
    """Picks out the spells that are faults. ``counts`` is the [T, L] array that has the spells."""
    spells = gaps.spells
    significance = _FALSE_ALERTS_A_YEAR / (stream.calendar.per_year * counts.shape[1])
    long_enough = spells["periods"] >= min_silent_periods(stream)
    silent = long_enough & (spells["chance"] < significance)
    unlikely = (spells["chance"] < _UNLIKELY_CHANCE + spells["gap_rate"]) & (
        spells["gap_rate"] < _FREQUENT_GAP_RATE
    )
    spells, silent, long_enough = (
        each[silent | unlikely] for each in (spells, silent, long_enough)
    )
    backlog_periods = _backlog_periods(spells, counts, gaps.expected)
    backlog = (
        (backlog_periods > 0) & long_enough & (spells["chance"] * _BACKLOG_CHANCE < significance)
    )
    return Silences(spells, silent, backlog_periods, backlog)


def _backlog_periods(spells: np.ndarray, counts: Floats, expected: Floats) -> np.ndarray:
    """Returns [N]: the periods in each spell's backlog, or 0 if no backlog follows the spell.

    A backlog is soon over, and is about as large as the cases that the silence lacks. Only Poisson
    noise is allowed above that size, since a noisy stream's own noise would leave room for an
    outbreak.
    """
    after = np.arange(_MAX_BACKLOG_PERIODS + 1)
    rows = spells["last"][:, None] + 1 + after
    cells = np.minimum(rows, len(counts) - 1), spells["column"][:, None]
    usual = np.where(rows < len(counts), expected[cells], np.nan)
    excess, missing = counts[cells] - usual, spells["expected"] - spells["observed"]
    raised = counts[cells] > upper_limit(usual, spells["dispersion"][:, None])
    raised[:, 0] |= excess[:, 0] >= _CLEAR_BACKLOG_SHARE * missing
    periods = np.cumprod(raised, axis=1).sum(axis=1)
    caught_up = np.where(after < periods[:, None], excess, 0).sum(axis=1)
    fits = (caught_up >= _MIN_BACKLOG_RATIO * missing) & (
        caught_up <= upper_limit(_MAX_BACKLOG_RATIO * missing)
    )
    return np.where(fits & (periods <= _MAX_BACKLOG_PERIODS), periods, 0)
