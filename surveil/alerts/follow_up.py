"""Follows the counts of a reported cluster against the baseline that it was reported with.

A long outbreak enters its own baseline, and the detectors cease to find it. Its own counts still
show whether it is going on, is growing, or is over.
"""

import math
from dataclasses import dataclass
from datetime import date
from statistics import fmean, median

from surveil.alerts.alert import Part
from surveil.config.streams import Stream
from surveil.domain.findings import Analysis, Finding, Searched
from surveil.domain.timeline import Timeline

GROWTH_FACTOR = 1.5
"""An excess is worth an update once it is this many times the one last reported."""

_CHANCE_DEVIATIONS = 3
"""A difference within this many Poisson standard deviations may be chance."""

_CONTINUITY = 0.5
"""This is added to a count before its root or logarithm is taken, as the count may be 0."""

_PRIOR_CASES = 5
"""This many cases are added to both sides of the other locations' trend, so that a trend in fewer
cases counts for little."""

_SEASON_YEARS = 5
"""The seasonal trend is the median over at most this many past years."""

_SEASON_MARGIN = 0.04
"""Each past year's counts are smoothed over this share of a year on either side."""

_WEEKDAY_PATTERN_WEEKS = 4
"""A daily stream's weekday pattern is taken from this many weeks before the cluster."""


@dataclass(frozen=True)
class _Week:
    """Holds a cluster's observed and expected cases in one week, or in one longer period."""

    periods: range
    cases: float
    expected: float

    @property
    def excess(self) -> float:
        return self.cases - self.expected


class FollowUp:
    """Compares one reported cluster's counts at one scan with the figures that were reported.

    A cluster cannot be followed if it is about the characteristics of cases, or if one of its
    locations has left the geography. Such a cluster is never raised and never grows.
    """

    def __init__(self, stream: Stream, timeline: Timeline, scan: Analysis, part: Part) -> None:
        self._stream, self._timeline, self._scan = stream, timeline, scan
        self._figures, self._region_cases = part.figures, part.region_cases
        days = (date.fromisoformat(part.figures[end]) for end in ("start", "end"))
        self._first, self._last = map(stream.calendar.period_of, days)
        index, locations = stream.geography.index, part.figures["locations"]
        self._can_follow = part.is_about_counts and all(location in index for location in locations)
        self._columns = sorted({index[location] for location in locations if location in index})

    def raised_excess(self) -> float:
        """Returns the size of the newest week's excess if that week is raised, and otherwise 0.

        Where the newest week is incomplete, a raised week before it counts too.
        """
        if not self._can_follow:
            return 0.0
        stops = [self._scan.period + 1]
        if self._scan.nowcast:
            stops.append(stops[0] - self._stream.periods_a_week)
        for stop in stops:
            week = self._week_before(stop)
            if self._is_raised(week):
                return abs(week.excess)
        return 0.0

    def growth(self) -> tuple[Finding, float] | None:
        """Detects whether the weekly excess has grown by ``GROWTH_FACTOR`` since it was reported.

        Returns the newest week as a finding, with the weekly cases at the time of the report, or
        None without such growth. The finding keeps the score that was reported.
        """
        if not self._can_follow or self._scan.period < self._last + self._stream.periods_a_week:
            return None
        newest, when_reported = (
            self._week_before(self._scan.period + 1),
            self._week_before(self._last + 1),
        )
        reported_excess = max(when_reported.excess, self._reported_week().excess)
        noise = _CHANCE_DEVIATIONS * math.sqrt(newest.cases + when_reported.cases)
        if (
            reported_excess <= 0
            or newest.excess < GROWTH_FACTOR * reported_excess
            or newest.cases - when_reported.cases <= noise
        ):
            return None
        return (self._as_finding(newest), when_reported.cases) if self._is_raised(newest) else None

    def _is_raised(self, week: _Week) -> bool:
        """Returns whether a week's counts show that the cluster is still going on.

        The week needs more excess than chance gives, half of the reported excess, and half of the
        logarithm of the reported relative risk.
        """
        reported = self._reported_week()
        return (
            abs(week.excess) >= _CHANCE_DEVIATIONS * math.sqrt(week.expected + _CONTINUITY)
            and is_at_least_half(
                week.excess, reported.excess * min(self._completeness(week.periods), 1)
            )
            and is_at_least_half(_log_ratio(week), _log_ratio(reported))
        )

    def _reported_week(self) -> _Week:
        """Returns the reported figures, scaled to one week and for the late reports since then."""
        week, figures = self._stream.periods_a_week, self._figures
        to_one_week = week / (self._last + 1 - self._first)
        late_report_factor = 1.0
        if self._scan.nowcast:
            region_cases = self._total(self._all_columns(), self._first, self._last)
            late_report_factor = max(region_cases / max(self._region_cases, 1), 1)
        expected = figures["expected"] * late_report_factor * self._week_factor()
        excess = (figures["observed"] - figures["expected"]) * late_report_factor * to_one_week
        return _Week(range(self._first, self._last + 1), max(expected + excess, 0), expected)

    def _week_before(self, stop: int) -> _Week:
        """Returns the cluster's observed and expected cases in the week before period ``stop``.

        The reported expected count is scaled by the trend in the other locations' cases. If the
        cluster covers every location, the count is scaled by the season instead.
        """
        periods = range(stop - self._stream.periods_a_week, stop)
        outside = sorted(set(self._all_columns()).difference(self._columns))
        if outside:
            then = self._total(outside, self._first, self._last) * self._week_factor()
            now = self._total(outside, periods[0], periods[-1])
            trend = (now + _PRIOR_CASES * self._completeness(periods)) / (then + _PRIOR_CASES)
        else:
            trend = self._seasonal_trend(periods) * self._completeness(periods)
        cases = self._total(self._columns, periods[0], periods[-1])
        return _Week(periods, cases, self._reported_week().expected * trend)

    def _seasonal_trend(self, periods: range) -> float:
        """Returns the usual ratio of the cases in ``periods`` to those in the reported periods.

        The ratio comes from the same times of past years, and is 1 without such history.
        """
        per_year, ratios = self._stream.calendar.per_year, []
        margin = round(_SEASON_MARGIN * per_year)

        def rate(first: int, last: int) -> float:
            cases = self._total(self._columns, first - margin, last + margin)
            return cases / (last + 1 - first + 2 * margin)

        for lag in (round(years * per_year) for years in range(1, _SEASON_YEARS + 1)):
            if per_year > 1 and self._first - lag - margin >= self._timeline.period[0]:
                then = rate(self._first - lag, self._last - lag)
                now = rate(periods[0] - lag, periods[-1] - lag)
                ratios.append((now * len(periods) + 1) / (then * len(periods) + 1))
        return median(ratios or [1.0])

    def _week_factor(self) -> float:
        """Returns the factor that scales the usual cases of the reported periods to one week.

        For a cluster shorter than a week, the factor allows for the weekdays that it covers.
        """
        first, last, columns = self._first, self._last, self._all_columns()
        week = self._stream.periods_a_week
        if last + 1 - first >= week:
            return week / (last + 1 - first)
        lags = range(week, week * _WEEKDAY_PATTERN_WEEKS + 1, week)
        on_same_weekdays = sum(self._total(columns, first - lag, last - lag) for lag in lags)
        on_all_days = self._total(columns, first - week * _WEEKDAY_PATTERN_WEEKS, first - 1)
        return (on_all_days + week) / (on_same_weekdays + last + 1 - first)

    def _completeness(self, periods: range) -> float:
        """Returns the mean share of these periods' reports that is estimated to have arrived."""
        completeness = {each["end"]: each["completeness"] for each in self._scan.nowcast}
        return fmean(completeness.get(str(self._stream.calendar.last_day(p)), 1) for p in periods)

    def _all_columns(self) -> list[int]:
        return list(range(len(self._stream.geography)))

    def _total(self, columns: list[int], first: int, last: int) -> float:
        """Returns the cases now known in these locations from the first period to the last."""
        return self._timeline.total(columns, first, last, self._scan.now)

    def _as_finding(self, week: _Week) -> Finding:
        """Returns a finding with the week's counts, and the reported score and rarity."""
        figures, calendar, geography = self._figures, self._stream.calendar, self._stream.geography
        locations = tuple(geography.ids[column] for column in self._columns)
        scored = figures["details"].get("searched") or figures
        start, end = date.fromisoformat(scored["start"]), date.fromisoformat(scored["end"])
        return Finding(
            figures["scored_by"],
            locations,
            calendar.first_day(week.periods[0]),
            calendar.last_day(week.periods[-1]),
            round(week.cases),
            week.expected,
            week.cases / week.expected if week.expected else math.inf,
            figures["score"],
            _nan_if_none(figures["p_value"]),
            _nan_if_none(figures["recurrence_days"]),
            figures["history_recurrence_days"],
            alert=True,
            region_wide=figures["region_wide"],
            footprint=locations,
            history_days=figures["history_days"],
            searched=Searched(
                tuple(scored["locations"]), start, end, scored["observed"], scored["expected"]
            ),
            threshold=figures["details"].get("threshold"),
            rising=True,
        )


def is_at_least_half(value: float, reported: float) -> bool:
    """Returns whether a value is at least half of a reported value, and has the same sign."""
    return bool(reported) and value / reported >= 0.5


def _nan_if_none(value: float | None) -> float:
    return math.nan if value is None else value


def _log_ratio(week: _Week) -> float:
    """Returns the logarithm of a week's relative risk."""
    return math.log((week.cases + _CONTINUITY) / (week.expected + _CONTINUITY))
