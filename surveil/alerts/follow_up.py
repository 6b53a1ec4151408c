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

GROWTH = 1.5
"""An excess is worth an update once it is this many times the one last reported."""

_DEVIATIONS = 3
"""A difference within this many Poisson standard deviations may be chance."""

_PRIOR_CASES = 5
"""The trend in the other locations is believed as far as they have more cases than this."""

_SEASONS, _SEASON_MARGIN = 5, 0.04
"""The season is the median of so many past years, each smoothed over this part of a year."""

_WEEKS = 4
"""The weeks from which a daily stream's weekday pattern is taken."""


@dataclass(frozen=True)
class _Week:
    """A cluster's cases in one week, or one longer period, and those that it would expect."""

    periods: range
    cases: float
    expected: float

    @property
    def excess(self) -> float:
        return self.cases - self.expected


class FollowUp:
    """One reported cluster, as the counts stand at one scan."""

    def __init__(self, stream: Stream, timeline: Timeline, scan: Analysis, part: Part) -> None:
        self._stream, self._timeline, self._scan = stream, timeline, scan
        self._figures, self._whole = part.figures, part.whole
        days = (date.fromisoformat(part.figures[end]) for end in ("start", "end"))
        self._first, self._last = map(stream.calendar.period_of, days)
        index, locations = stream.geography.index, part.figures["locations"]
        self._known = part.of_counts and all(location in index for location in locations)
        self._inside = sorted({index[location] for location in locations if location in index})

    def raised_excess(self) -> float:
        """Returns the size of the newest week's excess if that week is raised, and otherwise 0.

        Where the newest week is incomplete, the one before it will do too.
        """
        stop = self._scan.period + 1
        for each in (stop, stop - self._stream.periods_a_week)[: 1 + bool(self._scan.nowcast)]:
            if self._known and self._is_raised(week := self._week_before(each)):
                return abs(week.excess)
        return 0.0

    def growth(self) -> tuple[Finding, float] | None:
        """Returns the newest week as a finding, and the weekly cases when the cluster was reported,
        if its excess has grown by half since then. The score is still the reported one."""
        if not self._known or self._scan.period < self._last + self._stream.periods_a_week:
            return None
        now, then = self._week_before(self._scan.period + 1), self._week_before(self._last + 1)
        before = max(then.excess, self._reported().excess)
        chance = _DEVIATIONS * math.sqrt(now.cases + then.cases)
        if before <= 0 or now.excess < GROWTH * before or now.cases - then.cases <= chance:
            return None
        return (self._as_finding(now), then.cases) if self._is_raised(now) else None

    def _is_raised(self, week: _Week) -> bool:
        """A week is raised if it has half of the reported excess, half of the logarithm of the
        reported relative risk, and more than chance gives."""
        reported = self._reported()
        return (
            abs(week.excess) >= _DEVIATIONS * math.sqrt(week.expected + 0.5)
            and half_of(week.excess, reported.excess * min(self._arrived(week.periods), 1))
            and half_of(_log_ratio(week), _log_ratio(reported))
        )

    def _reported(self) -> _Week:
        """The reported figures, scaled to one week and to the reports that have come since."""
        week, figures = self._stream.periods_a_week, self._figures
        length, filled = week / (self._last + 1 - self._first), 1.0
        if self._scan.nowcast:
            whole = self._total(self._everywhere(), self._first, self._last)
            filled = max(whole / max(self._whole, 1), 1)
        expected = figures["expected"] * filled * self._weight()
        excess = (figures["observed"] - figures["expected"]) * filled * length
        return _Week(range(self._first, self._last + 1), max(expected + excess, 0), expected)

    def _week_before(self, stop: int) -> _Week:
        """What a week expects moves with the other locations' cases, or else with the season."""
        periods = range(stop - self._stream.periods_a_week, stop)
        outside = sorted(set(self._everywhere()).difference(self._inside))
        if outside:
            then = self._total(outside, self._first, self._last) * self._weight()
            now = self._total(outside, periods[0], periods[-1])
            trend = (now + _PRIOR_CASES * self._arrived(periods)) / (then + _PRIOR_CASES)
        else:
            trend = self._season(periods) * self._arrived(periods)
        cases = self._total(self._inside, periods[0], periods[-1])
        return _Week(periods, cases, self._reported().expected * trend)

    def _season(self, periods: range) -> float:
        """How many times the cases of the reported time of year this time of year usually has."""
        per_year, ratios = self._stream.calendar.per_year, []
        margin = round(_SEASON_MARGIN * per_year)

        def rate(first: int, last: int) -> float:
            cases = self._total(self._inside, first - margin, last + margin)
            return cases / (last + 1 - first + 2 * margin)

        for back in (round(years * per_year) for years in range(1, _SEASONS + 1)):
            if per_year > 1 and self._first - back - margin >= self._timeline.period[0]:
                then = rate(self._first - back, self._last - back)
                now = rate(periods[0] - back, periods[-1] - back)
                ratios.append((now * len(periods) + 1) / (then * len(periods) + 1))
        return median(ratios or [1.0])

    def _weight(self) -> float:
        """How many times the usual cases of the reported periods a week has."""
        first, last, everywhere = self._first, self._last, self._everywhere()
        if last + 1 - first >= (week := self._stream.periods_a_week):
            return week / (last + 1 - first)
        backs = range(week, week * _WEEKS + 1, week)
        days = sum(self._total(everywhere, first - back, last - back) for back in backs)
        weeks = self._total(everywhere, first - week * _WEEKS, first - 1)
        return (weeks + week) / (days + last + 1 - first)

    def _arrived(self, periods: range) -> float:
        completeness = {each["end"]: each["completeness"] for each in self._scan.nowcast}
        return fmean(completeness.get(str(self._stream.calendar.last_day(p)), 1) for p in periods)

    def _everywhere(self) -> list[int]:
        return list(range(len(self._stream.geography)))

    def _total(self, columns: list[int], first: int, last: int) -> float:
        return self._timeline.total(columns, first, last, self._scan.now)

    def _as_finding(self, week: _Week) -> Finding:
        figures, calendar, geography = self._figures, self._stream.calendar, self._stream.geography
        locations = tuple(geography.ids[column] for column in self._inside)
        scored = figures["details"].get("searched") or figures
        days = (date.fromisoformat(scored[end]) for end in ("start", "end"))
        start, end = days
        return Finding(
            figures["scored_by"],
            locations,
            calendar.first_day(week.periods[0]),
            calendar.last_day(week.periods[-1]),
            round(week.cases),
            week.expected,
            week.cases / week.expected if week.expected else math.inf,
            figures["score"],
            _number(figures["p_value"]),
            _number(figures["recurrence_days"]),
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


def half_of(value: float, reported: float) -> bool:
    """Whether a value is at least half of a reported one, and has the same sign."""
    return bool(reported) and value / reported >= 0.5


def _number(value: float | None) -> float:
    return math.nan if value is None else value


def _log_ratio(week: _Week) -> float:
    return math.log((week.cases + 0.5) / (week.expected + 0.5))
