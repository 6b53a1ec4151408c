"""Measures how often a stream's own past has held an episode as unusual as a given cluster.

An episode is what the tracker would make one alert of. A past cluster opens one at a threshold
that it reaches, unless a cluster just before it in the same place reaches that threshold too.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from surveil.config.streams import Stream
from surveil.detection.neighbours import NEXT_DOOR, touching
from surveil.detection.noise import Noise, lesser_scores
from surveil.domain.arrays import Floats, Ints
from surveil.domain.past import HistoricalCluster, PastPeriod
from surveil.domain.periods import DAYS_PER_YEAR
from surveil.domain.timeline import FOR_EVER, Timeline

_LEAST_PERIODS = {"day": 91, "week": 26, "month": 12, "year": 10}
"""A detector needs this many past scans before their ranking is trusted."""

_LEAST_WINDOW = 36
"""Calibration looks back over at least this many periods, so that monthly and yearly data have
enough."""

_TAIL_EPISODES = 12
"""The tail beyond the highest past score is extrapolated from this many of the top episodes."""

# Scores are taken on the asinh scale, where this mean is a rise of about a third.
_PRIOR_EXCESSES, _PRIOR_MEAN = 4, 0.3
"""The tail's prior counts as this many episodes, with this mean excess."""

_TOTAL_WEIGHT = 1 / 3
"""The weight in the budget of a detector that watches the total. A search of the map has 1.
"""


def calibration_periods(stream: Stream, timeline: Timeline, period: int) -> range:
    """Returns the past periods whose scans calibrate a scan of ``period``."""
    first = int(timeline.period[0]) if len(timeline) else period
    return range(max(first, period - _window(stream)), period)


def weights(stream: Stream) -> dict[str, float]:
    """Returns the weight by which each budgeted detector shares in the stream's budget."""
    settings, has_map = stream.settings, len(stream.geography) > 1
    return {
        name: _TOTAL_WEIGHT if has_map and settings.watches_total(name) else 1.0
        for name in settings.detectors
        if settings.is_budgeted(name)
    }


@dataclass(frozen=True, eq=False)
class _Curve:
    """Gives the yearly rate of past episodes as a function of the threshold.

    ``levels`` is [K], descending: the highest thresholds at which there are 1, 2, … K episodes.
    ``outbreaks`` counts the episodes that stood clear of the noise, which ``levels`` leaves out.
    """

    levels: Floats
    years: float
    outbreaks: int = 0

    @classmethod
    def of(cls, levels: Floats, years: float) -> "_Curve":
        """Builds a curve, and counts the infinite levels as outbreaks."""
        return cls(levels[levels < np.inf], years, int((levels == np.inf).sum()))

    def within(self, values: Floats) -> Floats:
        """Returns the episodes a year at each threshold.

        Above the highest level, the rate is one episode in the whole record.
        """
        if not len(self.levels):
            return np.full(len(values), 1 / self.years)
        levels, log_ranks, below_all = self._ranks
        return np.exp(np.interp(values, levels, log_ranks, below_all, 0.0)) / self.years

    @cached_property
    def _ranks(self) -> tuple[Floats, Floats, float]:
        """Returns the distinct levels, their log ranks, and the log rank below all of them.

        A value that ties with several equal levels takes the last of their ranks.
        """
        levels, first = np.unique(self.levels[::-1], return_index=True)
        ranks = len(self.levels) - first
        return levels, np.log(ranks), math.log(ranks[0] + 1)

    def beyond(self, value: float) -> float:
        """Returns the chance that a score which beats the record is at least this high.

        The top episodes' excesses are taken as exponential. Their mean is uncertain, which makes
        the prediction Lomax. A few excesses are added as a prior, so that any history will do.
        """
        top = self.levels[: _TAIL_EPISODES + 1] if len(self.levels) else np.zeros(1)
        scale = _PRIOR_EXCESSES * _PRIOR_MEAN + (top - top[-1]).sum()
        return float((1 + max(value - top[0], 0) / scale) ** -(_PRIOR_EXCESSES + len(top) - 1))


@dataclass(frozen=True, eq=False)
class Calibration:
    """Holds the curve of each detector that has enough history, and one for all together.

    margin: the episodes to add to the record's, since a threshold lies between two of them.
    young: the curves of the detectors that have too little history, from all their earlier scans.
    noise: each detector's own noise.
    ordinary: the same calibration without the episodes that stand clear of that noise.
    """

    weights: Mapping[str, float]
    curves: Mapping[str, _Curve] = field(default_factory=dict)
    joint: _Curve | None = None
    margin: float = 0.0
    young: Mapping[str, _Curve] = field(default_factory=dict)
    noise: Mapping[str, Noise] = field(default_factory=dict)
    ordinary: "Calibration | None" = None

    @property
    def outbreaks_per_year(self) -> float:
        """The yearly rate of the episodes that are left out for standing clear of the noise."""
        return self.joint.outbreaks / self.joint.years if self.joint else 0.0

    def share(self, detector: str) -> float:
        """Returns a detector's share of the stream's budget."""
        return self.weights[detector] / sum(self.weights.values())

    def precedents(self, detector: str, score: float) -> tuple[int, float]:
        """Returns the number of episodes with this score or more, and the years that hold them.

        It is for a detector whose history is too short for a rate.
        """
        curve = self.young.get(detector)
        return (int((curve.levels >= math.asinh(score)).sum()), curve.years) if curve else (0, 0.0)

    def days(self, detector: str) -> int | None:
        """Returns the length of a detector's history in days, or None if it is too short."""
        curve = self.curves.get(detector)
        return None if curve is None else round(curve.years * DAYS_PER_YEAR)

    def own_rate(self, detector: str, score: float) -> float | None:
        """Returns a detector's episodes a year with this score or more.

        The result is None if its history is too short.
        """
        if (curve := self.curves.get(detector)) is None:
            return None
        value = math.asinh(score)
        return float(curve.within(np.array([value]))[0]) * curve.beyond(value)

    def rate(self, detector: str, score: float) -> float | None:
        """Returns the episodes a year, of all detectors, that are as rare as this score.

        Each episode's rarity is measured against its own detector's history.
        """
        if (own := self.own_rate(detector, score)) is None or self.joint is None:
            return None
        value, levels = -math.log(own / self.weights[detector]), self.joint.levels
        margin = self.margin / self.joint.years
        if len(levels) and value <= levels[0]:
            return float(self.joint.within(np.array([value]))[0]) + margin
        # Records of different detectors seldom coincide, so their rates add up.
        claims = sum(self.weights[name] for name in self.curves)
        together = own / self.weights[detector] * claims
        if not len(levels):
            return together
        return min(together, float(self.joint.within(levels[:1])[0]) + margin)


class PastEpisodes:
    """Holds the past clusters and the links that join them into episodes."""

    def __init__(self, stream: Stream, past: Sequence[PastPeriod]) -> None:
        self._stream, self._weights = stream, weights(stream)
        names = list(self._weights)
        self._ran = {
            name: np.array([each.period for each in past if name in each.ran], dtype=np.int64)
            for name in names
        }
        self._loaded = [(p.period, p.now) for p in past if p.now > stream.closes(p.period)]
        marks = [(p, mark) for p, mark in _unexplained(stream, past) if mark.detector in names]
        self._period = np.array([period for period, _ in marks], dtype=np.int64)
        self._detector = np.array([names.index(mark.detector) for _, mark in marks], dtype=np.int64)
        # Not numpy's asinh, whose last digit may differ from that of an equal score's.
        self._value = np.array([math.asinh(mark.score) for _, mark in marks])
        self._eligible = np.array([mark.eligible for _, mark in marks], dtype=bool)
        self._score = np.array([mark.score for _, mark in marks])
        self._evidence = np.array([mark.evidence for _, mark in marks])
        self._later, self._earlier = _links(stream, marks)
        self._lesser = {
            name: np.array(
                [
                    lesser_scores(mark.score for mark in each.marks if mark.detector == name)
                    for each in past
                    if name in each.ran
                ]
            ).reshape(-1, 2)
            for name in names
        }

    def loaded_between(self, after: int, until: int) -> bool:
        """Returns whether history was loaded between these instants."""
        return any(after < loaded <= until for _, loaded in self._loaded)

    def before(self, period: int, now: int = FOR_EVER) -> Calibration:
        """Returns the calibration from the ``calibration_years`` before this period.

        Scans whose windows overlap this one's are left out, so that an outbreak's first periods
        do not make the next ones look usual. So is history that was loaded after ``now``.
        """
        stop = period + 1 - self._stream.max_duration
        unknown = (each + 1 for each, loaded in self._loaded if loaded > now and each < stop)
        oldest = max([period - _window(self._stream), *unknown])
        whole, settings = self._ranking(self._value, oldest, period), self._stream.settings
        each_scan, noise = settings.alerts_per_year / self._stream.calendar.per_year, {}
        clear = self._eligible.copy()
        for number, (name, ran) in enumerate(self._ran.items()):
            lesser = self._lesser[name][slice(*ran.searchsorted([oldest, period]))]
            own = noise[name] = Noise(lesser, each_scan * whole.share(name))
            clear &= own.is_cleared_by(self._score, self._evidence) | (self._detector != number)
        ordinary = None
        if not settings.strict_budget and clear[self._between([oldest, period])[0]].any():
            ordinary = self._ranking(np.where(clear, np.inf, self._value), oldest, period)
        return replace(whole, noise=noise, ordinary=ordinary)

    def _ranking(self, values: Floats, oldest: int, period: int) -> Calibration:
        """Ranks the past clusters' values. An episode with an infinite value is left out."""
        calendar = self._stream.calendar
        bounds = [oldest, max(oldest, period + 1 - self._stream.max_duration)]
        rows, links = self._between(bounds)
        curves, young, rarity = {}, {}, np.full(rows.stop - rows.start, -np.inf)
        for number, (name, weight) in enumerate(self._weights.items()):
            if self._scans(name, bounds) >= _LEAST_PERIODS[calendar.unit]:
                curves[name] = self._curve(values, number, name, bounds)
                own = self._detector[rows] == number
                rarity[own] = -np.log(curves[name].within(values[rows][own]) / weight)
            elif self._scans(name, [oldest, period]):
                young[name] = self._curve(values, number, name, [oldest, period])
        if not curves:
            return Calibration(self._weights, young=young)
        years = max(curve.years for curve in curves.values())
        rarity[~self._eligible[rows]] = -np.inf
        rarity[values[rows] == np.inf] = np.inf
        levels = _levels(rarity, self._period[rows], links, round(years * calendar.per_year))
        # A full record errs towards fewer alerts. A short one, whose few episodes may all have been
        # outbreaks, errs towards more.
        filled = years * calendar.per_year / _window(self._stream)
        margin = float(np.interp(filled, (0.4, 0.9), (-0.5, 0.5)))
        return Calibration(self._weights, curves, _Curve.of(levels, years), margin, young)

    def _scans(self, name: str, bounds: list[int]) -> int:
        """Returns the number of periods within the bounds in which a detector ran."""
        return max(int(np.diff(self._ran[name].searchsorted(bounds))[0]), 0)

    def _between(self, bounds: list[int]) -> tuple[slice, Ints]:
        """Returns the rows of the clusters in these periods, and the links among those clusters."""
        start, stop = self._period.searchsorted(bounds)
        first, last = self._later.searchsorted([start, stop])
        links = np.stack([self._later[first:last], self._earlier[first:last]]) - start
        return slice(start, stop), links[:, links[1] >= 0]

    def _curve(self, values: Floats, number: int, name: str, bounds: list[int]) -> _Curve:
        """Builds one detector's curve from its clusters within the bounds."""
        (rows, links), ran = self._between(bounds), self._scans(name, bounds)
        values = np.where(self._detector[rows] == number, values[rows], -np.inf)
        levels = _levels(values, self._period[rows], links, ran)
        return _Curve.of(levels, ran / self._stream.calendar.per_year)


def _window(stream: Stream) -> int:
    """Returns the number of past periods that calibration uses."""
    years = stream.settings.calibration_years
    return max(round(years * stream.calendar.per_year), _LEAST_WINDOW) if years else 0


def _levels(values: Floats, periods: Ints, links: Ints, scanned: int) -> Floats:
    """Returns the highest thresholds at which there are 1, 2, … episodes.

    A value of -inf stands for no cluster.

    links: [2, n], a cluster and one that may come before it in its episode.
    """
    later, earlier = links
    # Within one period, the higher cluster comes first.
    first = (periods[earlier] < periods[later]) | (values[earlier] > values[later])
    first |= (values[earlier] == values[later]) & (earlier < later)
    covered = np.full(len(values), -np.inf)
    np.maximum.at(covered, later[first], values[earlier[first]])
    opens = values > covered
    rising, closing = np.sort(values[opens]), np.sort(covered[opens])
    thresholds = rising[::-1]
    episodes = closing.searchsorted(thresholds) - rising.searchsorted(thresholds)
    most = np.maximum.accumulate(episodes)
    levels = np.repeat(thresholds, np.diff(most, prepend=0))
    if not len(levels):
        return levels
    # Lower still, episodes run together and look few. Once half of all periods are in one, each
    # further period counts as an episode, so that no budget leaves an alert open for ever.
    best = np.maximum.reduceat(values, np.flatnonzero(np.diff(periods, prepend=periods[0] - 1)))
    crowded = np.sort(best)[::-1][scanned // 2 :]
    levels = np.concatenate([levels, crowded[crowded < levels[-1]]])
    return levels[levels > -np.inf]


def _unexplained(stream: Stream, past: Sequence[PastPeriod]) -> list[tuple[int, HistoricalCluster]]:
    """Returns each past cluster with its period, unless it may hold a known outbreak."""
    marks = [(each.period, mark) for each in past for mark in each.marks]
    if not marks or not stream.outbreaks:
        return marks
    reach = stream.max_duration
    first = past[0].period - reach + 1
    cells = stream.outbreak_cells(first, past[-1].period + 1 - first)
    assert cells is not None

    def known(period: int, mark: HistoricalCluster) -> bool:
        window = cells[period - first - reach + 1 : period - first + 1]
        return bool((window if mark.columns is None else window[:, list(mark.columns)]).any())

    return [(period, mark) for period, mark in marks if not known(period, mark)]


def _links(stream: Stream, marks: Sequence[tuple[int, HistoricalCluster]]) -> tuple[Ints, Ints]:
    """Returns the pairs of clusters that belong to one episode, in the later cluster's order.

    Such clusters overlap within the quiet spell, or touch within a week.

    Two of one period are given both ways round.
    """
    recent: deque[tuple[int, int, int]] = deque()
    pairs, near = [], touching(stream.geography, NEXT_DOOR)
    reaches = [sum(1 << column for column in each) for each in near]
    for number, (period, mark) in enumerate(marks):
        # Sets of locations are the bits of an integer, and -1 has them all.
        inside = reach = -1
        if mark.columns is not None:
            inside = reach = 0
            for column in mark.columns:
                inside, reach = inside | 1 << column, reach | reaches[column]
        while recent and recent[0][1] < period - stream.quiet:
            recent.popleft()
        for other, its_period, its_inside in recent:
            spreads = its_period >= period - stream.periods_a_week
            if (reach if spreads else inside) & its_inside and marks[other][1].low == mark.low:
                pairs.append((number, other))
                if its_period == period:
                    pairs.append((other, number))
        recent.append((number, period, inside))
    table = np.array(sorted(pairs), dtype=np.int64).reshape(-1, 2)
    return table[:, 0].copy(), table[:, 1].copy()
