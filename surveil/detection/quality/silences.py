"""Which spells without reports are faults, and whether what follows one is its backlog."""

from dataclasses import dataclass

import numpy as np

from surveil.config.streams import Stream
from surveil.detection.quality.lapses import REMOTE, Lapses
from surveil.domain.arrays import Bools, Floats

_LEAST_PERIODS = {"day": 3, "week": 2, "month": 1, "year": 1}
_BY_CHANCE_A_YEAR = 0.02
_LEAST_MISSED = 10
_UNLIKELY = 0.02
_HABITUAL = 0.15
_BACKLOG_CHANCE = 0.01
_LEAST_REPAID = 1 / 3
_LEVEL_ERROR = 0.1


@dataclass(frozen=True, eq=False)
class Silences:
    """N spells whose cells are not to be trusted. Every array is [N].

    spells: of ``lapses.SPELL``.
    silent: it is long and unlikely enough for an alert.
    repaid_in: how many periods after it hold its backlog: 0, 1 or 2.
    backlog: it has one, and the two together are unlikely enough for an alert.
    """

    spells: np.ndarray
    silent: Bools
    repaid_in: np.ndarray
    backlog: Bools


def least_periods(stream: Stream) -> int:
    return _LEAST_PERIODS[stream.calendar.unit]


def silences(stream: Stream, counts: Floats, lapses: Lapses) -> Silences:
    spells = lapses.spells
    level = _BY_CHANCE_A_YEAR / (stream.calendar.per_year * counts.shape[1])
    missed = (spells["expected"] >= _LEAST_MISSED) | (spells["absent"] == spells["periods"])
    long = (spells["periods"] >= least_periods(stream)) & missed
    silent = long & (spells["chance"] < level)
    # Where gaps are a habit, the baseline and its dispersion already allow for them.
    odd = (spells["chance"] < _UNLIKELY + spells["habit"]) & (spells["habit"] < _HABITUAL)
    kept = silent | odd | (spells["chance"] < REMOTE)
    spells, silent, long = spells[kept], silent[kept], long[kept]
    repaid_in = _repaid_in(spells, counts, lapses.expected)
    backlog = (repaid_in > 0) & (silent | (long & (spells["chance"] * _BACKLOG_CHANCE < level)))
    return Silences(spells, silent, repaid_in, backlog)


def _repaid_in(spells: np.ndarray, counts: Floats, expected: Floats) -> np.ndarray:
    """A backlog is over within two periods, and is no more than the silence owes, within noise.

    A rise that is larger or lasts longer is left for the scans.
    """
    rows = spells["last"][:, None] + np.arange(1, 4)
    cells = np.minimum(rows, len(counts) - 1), spells["column"][:, None]
    usual = np.where(rows < len(counts), expected[cells], np.nan)
    excess, extra = counts[cells] - usual, spells["extra"]
    variance = usual + extra[:, None] * usual**2
    owed = spells["expected"] - spells["observed"]
    raised = excess > 3 * np.sqrt(variance)
    raised[:, 0] |= excess[:, 0] >= owed / 2
    periods = np.cumprod(raised, axis=1).sum(axis=1)
    within = np.arange(3) < periods[:, None]
    repaid = np.where(within, excess, 0).sum(axis=1)
    doubt = np.where(within, variance, 0).sum(axis=1) + owed + extra * spells["squares"]
    # However noisy the stream, the allowance must not have room for an outbreak.
    most = owed + np.minimum(
        3 * np.sqrt(doubt + (_LEVEL_ERROR * owed) ** 2), owed / 3 + 3 * np.sqrt(np.abs(owed))
    )
    return np.where(
        (periods <= 2) & (repaid >= _LEAST_REPAID * owed) & (repaid <= most), periods, 0
    )
