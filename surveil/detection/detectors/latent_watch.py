"""Follows a series with the latent outbreak model, and dates the outbreak, for both latent
detectors.

A "look" is a function that returns a series' last periods, of any number, with their forecast.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np

from surveil.config.streams import Stream
from surveil.detection.context import Context
from surveil.domain.arrays import Floats
from surveil.domain.errors import CannotRunError
from surveil.domain.findings import Finding
from surveil.latent import OutbreakWatch, watch_outbreak

WATCHED_DURATIONS = (1, 2)
"""The looks, in ``max_duration``. The short one's forecast is sharper, and the long one's is from
before an older outbreak began."""
LONG_DURATIONS = 6
"""The look that dates an outbreak which may be older still."""
LEAST_SHOWN = 0.01
"""The probability under which only a detector's best finding is reported."""

_MEAN_WAIT_YEARS = 2
"""The prior mean time between two outbreaks in one series."""

_MOST_SOURCES = 4
"""However many series are watched, together they have the outbreaks of at most this many."""


class Means(TypedDict):
    """The prior mean wait for an outbreak and its mean length, both in periods."""

    mean_wait: float
    mean_length: float


def chain_means(stream: Stream, series: int = 1, *, together: bool = False) -> Means:
    """Returns the prior means for each of so many series, or for all of them ``together``.

    Each has an outbreak every two years, but together they have at most two a year. So a
    probability allows for the number of series in which an outbreak was sought.
    """
    wait = max(_MEAN_WAIT_YEARS * stream.calendar.per_year, 10.0 * stream.max_duration)
    wait *= (1 if together else series) / min(series, _MOST_SOURCES)
    return {"mean_wait": min(wait, 1e9), "mean_length": float(max(stream.max_duration, 2))}


def require_high(stream: Stream) -> None:
    """Declines a stream that asks only for too few cases."""
    if stream.settings.direction == "low":
        raise CannotRunError("watches for too many cases, and `direction` is low")


@dataclass(frozen=True, eq=False)
class RecentCounts:
    """Holds the last H periods of S series with their forecast.

    Each array is [H, S], and NaN where a cell is not judged.
    """

    counts: Floats
    expected: Floats
    dispersion: Floats
    baseline: str

    @classmethod
    def of_sum(
        cls, context: Context, horizon: int, columns: Sequence[int] | None = None
    ) -> "RecentCounts":
        """Returns the sum over these locations, or over all, with a forecast of that sum."""
        series, fit = context.total_forecast(horizon, columns)
        return cls.judged(series.counts[-horizon:], fit.expected, fit.dispersion, fit.method)

    @classmethod
    def of_locations(cls, context: Context, horizon: int) -> "RecentCounts":
        fit, counts = context.forecast(horizon), context.series.counts[-horizon:]
        return cls.judged(counts, fit.expected, fit.dispersion, fit.method)

    @classmethod
    def joined(cls, parts: Sequence["RecentCounts"]) -> "RecentCounts":
        return cls(
            np.hstack([part.counts for part in parts]),
            np.hstack([part.expected for part in parts]),
            np.hstack([part.dispersion for part in parts]),
            next((part.baseline for part in parts if part.baseline), ""),
        )

    @classmethod
    def judged(cls, counts: Floats, mean: Floats, theta: Floats, baseline: str) -> "RecentCounts":
        """Builds an instance in which a cell without a count or a forecast is NaN in both."""
        missing = np.isnan(counts + mean)
        return cls(
            np.where(missing, np.nan, counts), np.where(missing, np.nan, mean), theta, baseline
        )

    def __len__(self) -> int:
        return len(self.counts)

    def part(
        self, rows: slice = slice(None), columns: Sequence[int] | None = None
    ) -> "RecentCounts":
        cells = rows, slice(None) if columns is None else list(columns)
        return RecentCounts(
            self.counts[cells], self.expected[cells], self.dispersion[cells], self.baseline
        )

    def summed(self, axis: int) -> "RecentCounts":
        """Sums along an axis, which keeps length 1. The dispersion preserves the variance."""
        counts, mean, extra = (
            np.nansum(values, axis=axis, keepdims=True)
            for values in (self.counts, self.expected, self.expected**2 / self.dispersion)
        )
        mean[mean == 0] = np.nan
        return self.judged(
            counts, mean, mean**2 / np.maximum(extra, 1e-15 * mean**2), self.baseline
        )

    def watch(self, means: Means) -> OutbreakWatch:
        """Runs the latent outbreak model on the first series."""
        return watch_outbreak(
            self.counts[:, 0], self.expected[:, 0], self.dispersion[:, 0], **means
        )


@dataclass(frozen=True, eq=False)
class WatchedSeries:
    """One series with the model's view of it. ``look`` returns any number of its last periods."""

    context: Context
    columns: Sequence[int]
    look: Callable[[int], RecentCounts]
    means: Means
    stretch: RecentCounts
    watch: OutbreakWatch

    @classmethod
    def of(
        cls,
        context: Context,
        columns: Sequence[int],
        look: Callable[[int], RecentCounts],
        means: Means,
        horizon: int,
    ) -> "WatchedSeries":
        stretch = look(horizon)
        return cls(context, columns, look, means, stretch, stretch.watch(means))

    @property
    def ended(self) -> str | None:
        """The last day of the most recent outbreak, if that is over."""
        if self.watch.end is None:
            return None
        period = self.context.snapshot.period + 1 - len(self.stretch) + self.watch.end
        return self.context.stream.calendar.last_day(period).isoformat()

    def finding(
        self,
        detector: str,
        score: float,
        probability: float,
        details: dict[str, Any] | None = None,
        **more: Any,
    ) -> Finding | None:
        """Returns the periods since the likely start as a finding, or None without an excess.

        The finding has no p-value yet.
        """
        settings, since = (
            self.context.stream.settings,
            self.stretch.part(slice(self.watch.start, None)),
        )
        observed, expected = np.nansum(since.counts), np.nansum(since.expected)
        if observed <= expected or observed < max(
            settings.min_cases, settings.min_relative_risk * expected
        ):
            return None
        figures = {"rate_ratio": float(observed / expected), "probability": probability}
        return self.context.finding(
            detector,
            self.columns,
            len(since),
            observed=observed,
            expected=expected,
            score=score,
            p_value=np.nan,
            withheld=None if probability > 0.5 else "an outbreak is less likely than not",
            details=(details or {}) | self._onset(probability > 0.5) | figures,
            **more,
        )

    def _onset(self, likely: bool) -> dict[str, Any]:
        """Returns the outbreak's likely start and its interval, as JSON.

        A likely outbreak that may have begun before the watched periods is dated on a longer look.
        """
        stream, watch = self.context.stream, self.watch
        for durations in (*WATCHED_DURATIONS, LONG_DURATIONS):
            more = durations * stream.max_duration - len(watch.filtered)
            if likely and more > 0 and watch.start_interval[0] == 0:
                with suppress(CannotRunError):
                    longer = self.look(durations * stream.max_duration).watch(self.means)
                    if longer.probability > 0.5 and longer.start_interval[0] < more:
                        watch = longer
                    elif longer.probability > 0.5:
                        break
        calendar, first = stream.calendar, self.context.snapshot.period + 1 - len(watch.filtered)
        low, high = (first + index for index in watch.start_interval)
        return {
            "likely_start": calendar.first_day(first + watch.start).isoformat(),
            "start_interval": [
                calendar.first_day(low).isoformat(),
                calendar.last_day(high).isoformat(),
            ],
        }


def longest(
    look: Callable[[int], RecentCounts],
    stream: Stream,
    durations: Sequence[int] = WATCHED_DURATIONS,
) -> RecentCounts:
    """Returns the longest of these looks that the history allows."""
    for each in durations[:0:-1]:
        with suppress(CannotRunError):
            return look(each * stream.max_duration)
    return look(durations[0] * stream.max_duration)


def with_p_values(
    context: Context, findings: Sequence[Finding], test: Callable[[list[float]], list[float]]
) -> tuple[Finding, ...]:
    """Adds the p-values that ``test`` gives for the scores, unless there are no replicates."""
    if not context.replicates or not findings:
        return tuple(findings)
    days, p_values = context.stream.calendar.days, test([finding.score for finding in findings])
    return tuple(
        replace(finding, p_value=p_value, recurrence_days=days / p_value)
        for finding, p_value in zip(findings, p_values, strict=True)
    )
