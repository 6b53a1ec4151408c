"""Decides which spells without reports are faults, and whether a backlog follows each of them."""

from dataclasses import dataclass

import numpy as np

from surveil.config.streams import Stream
from surveil.domain.arrays import Bools, Floats
from surveil.quality.noise import upper_limit
from surveil.quality.reporting_gaps import Lapses

# The shortest silence that raises an alert. It is longer than a weekend, or one holiday week.
_LEAST_PERIODS = {"day": 3, "week": 2, "month": 1, "year": 1}
# The false alerts a year that a sound stream may get from all its locations: one in fifty years.
_FALSE_ALERTS_A_YEAR = 0.02
# A spell this unlikely is left out without an alert, which costs less than an alert does.
_UNLIKELY = 0.02
# Where gaps are this frequent, the baseline and its dispersion already allow for them.
_HABITUAL = 0.15
# Roughly the chance that an excess of the right size follows a spell by accident.
_BACKLOG_CHANCE = 0.01
# An excess that lasts longer than this many periods is taken for an outbreak.
_MOST_BACKLOG_PERIODS = 2
# A backlog is between these multiples of the cases owed, which are only an estimate.
_LEAST_REPAID, _MOST_REPAID = 1 / 3, 4 / 3
# On a noisy stream, a first period that brings this part of the cases owed counts as an excess.
_PLAINLY_REPAID = 1 / 2


@dataclass(frozen=True, eq=False)
class Silences:
    """N spells whose cells are not to be trusted. Every array is [N].

    spells: of ``lapses.SPELL``.
    silent: the spell is long and unlikely enough for an alert.
    repaid_in: how many periods after the spell hold its backlog: 0, 1 or 2.
    backlog: the spell has a backlog, and the two together are unlikely enough for an alert.
    """

    spells: np.ndarray
    silent: Bools
    repaid_in: np.ndarray
    backlog: Bools


def least_periods(stream: Stream) -> int:
    """The length of the shortest silence that raises an alert."""
    return _LEAST_PERIODS[stream.calendar.unit]


def silences(stream: Stream, counts: Floats, lapses: Lapses) -> Silences:
    """The spells of ``lapses`` that are faults. ``counts`` is the [T, L] array that it followed."""
    spells = lapses.spells
    level = _FALSE_ALERTS_A_YEAR / (stream.calendar.per_year * counts.shape[1])
    long = spells["periods"] >= least_periods(stream)
    silent = long & (spells["chance"] < level)
    unlikely = (spells["chance"] < _UNLIKELY + spells["habit"]) & (spells["habit"] < _HABITUAL)
    spells, silent, long = (each[silent | unlikely] for each in (spells, silent, long))
    repaid_in = _repaid_in(spells, counts, lapses.expected)
    backlog = (repaid_in > 0) & long & (spells["chance"] * _BACKLOG_CHANCE < level)
    return Silences(spells, silent, repaid_in, backlog)


def _repaid_in(spells: np.ndarray, counts: Floats, expected: Floats) -> np.ndarray:
    """[N]: the periods of each spell's backlog, or 0 if the excess after the spell is no backlog.

    A backlog is soon over, and is about as large as the cases that the silence owes. Only Poisson
    noise is allowed above that, since a noisy stream's own would leave room for an outbreak.
    """
    after = np.arange(_MOST_BACKLOG_PERIODS + 1)
    rows = spells["last"][:, None] + 1 + after
    cells = np.minimum(rows, len(counts) - 1), spells["column"][:, None]
    usual = np.where(rows < len(counts), expected[cells], np.nan)
    excess, owed = counts[cells] - usual, spells["expected"] - spells["observed"]
    raised = counts[cells] > upper_limit(usual, spells["dispersion"][:, None])
    raised[:, 0] |= excess[:, 0] >= _PLAINLY_REPAID * owed
    periods = np.cumprod(raised, axis=1).sum(axis=1)
    repaid = np.where(after < periods[:, None], excess, 0).sum(axis=1)
    fits = (repaid >= _LEAST_REPAID * owed) & (repaid <= upper_limit(_MOST_REPAID * owed))
    return np.where(fits & (periods <= _MOST_BACKLOG_PERIODS), periods, 0)
