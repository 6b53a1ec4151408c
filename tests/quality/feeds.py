"""Builds made-up feeds, and runs ``review`` and the scans on them."""

import logging
from contextlib import contextmanager
from datetime import date

import numpy as np

from surveil.config.streams import Stream, StreamSettings
from surveil.detection.analysis import search
from surveil.domain.geography import Geography
from surveil.domain.periods import SECOND
from surveil.domain.reports import NO_TIME, Reports
from surveil.domain.timeline import FOR_EVER
from surveil.domain.versions import Versions
from surveil.quality import failures, review

HOUR = 3600 * SECOND


@contextmanager
def failures_raised():
    """Raises again any exception that the review logs and goes on from, so that tests see it."""

    def again(record):
        raise record.exc_info[1]

    log = logging.getLogger(failures.__name__)
    log.addFilter(again)
    try:
        yield
    finally:
        log.removeFilter(again)


def poisson(periods=120, locations=12, mean=20.0, seed=0):
    return np.random.default_rng(seed).poisson(mean, (periods, locations)).astype(float)


def with_a_large_location(periods=120):
    counts = poisson(periods, mean=40)
    counts[:, :1] = poisson(periods, 1, 400, seed=9)
    return counts


def trickled(counts, shares, seed=0):
    """Splits counts into [T, L, delays], where each case draws its own delay from ``shares``."""
    return np.random.default_rng(seed).multinomial(counts.astype(int), shares)


class Feed:
    """Builds a stream from counts [T, L] without report times, or from [T, L, delays] late cases.

    A delayed count is sent as a total, an hour after a period ends, and the scan is at 07:00.
    NaN is no report, or a ``suppressed`` one.
    The first ``untimed`` periods of delayed counts are history.
    ``sent`` marks the delayed counts that are reported. By default a delayed zero is not.
    """

    def __init__(
        self, counts, /, untimed=0, period="week", suppressed=False, sent=None, **settings
    ):
        ids = tuple(f"L{i}" for i in range(counts.shape[1]))
        points = np.array([(i % 4, i // 4) for i in range(len(ids))], dtype=float)
        self.stream = Stream(
            StreamSettings(name="s", period=period, **settings), Geography(ids, ids, points)
        )
        calendar = self.stream.calendar
        self.first, self.last = calendar.period_of(date(2001, 1, 1)), len(counts) - 1
        if counts.ndim == 2:
            counts, untimed = counts[:, :, None], len(counts)
        if sent is None:
            sent = (suppressed | ~np.isnan(counts)) & ((counts != 0) | (counts.shape[2] == 1))
        row, column, late = np.nonzero(sent)
        ends = np.array([calendar.end(self.first + t) for t in range(sum(counts.shape[::2]))])
        reports = Reports(
            ids,
            column,
            calendar.first_days(self.first + row),
            np.zeros_like(row),
            np.cumsum(counts, axis=2)[sent].astype(float),
            np.where(row < untimed, NO_TIME, ends[row + late] + HOUR),
        )
        self.versions = Versions.received(reports, FOR_EVER - 1)
        self.timeline = self.stream.timeline(self.versions)

    def at(self, row=None):
        period = self.first + (self.last if row is None else row)
        return period, self.stream.calendar.end(period) + 7 * HOUR

    def review(self, row=None):
        return review(self.stream, self.timeline, *self.at(row))

    def scanned(self, row=None):
        return self.review(row).snapshot.series.counts

    def search(self, row=None):
        return search(self.stream, self.timeline, *self.at(row))

    def best_score(self, row=None):
        """Returns the best score of any detector. Chance alone stays under about 10."""
        return max((finding.score for finding in self.search(row).findings), default=0.0)
