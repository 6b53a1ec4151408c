"""Replays the daemon's own search, calibration and tracker, to show what it would have sent."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

from surveil.alerts.alert import Alert
from surveil.alerts.tracker import track
from surveil.config.streams import Stream
from surveil.detection.analysis import judged, search
from surveil.detection.budget import needing_p_values
from surveil.detection.calibration import Calibration, PastEpisodes, calibration_periods
from surveil.detection.replay import all_searches, remembered, replay_times, scan_times
from surveil.domain.events import Event
from surveil.domain.findings import Analysis
from surveil.domain.past import PastPeriod
from surveil.domain.timeline import Timeline
from surveil.parallel.local_pool import Workers


@dataclass(frozen=True)
class Skipped:
    """Counts the scans in which a detector could not run, with the ``reason`` of the last one."""

    detector: str
    scans: int
    reason: str | None


@dataclass(frozen=True)
class Outcome:
    """Holds a backtest's judged scans and the events that they gave.

    A cluster that the history calls usual has no p-value. ``years`` is the span of the periods in
    which any detector ran.
    """

    scans: Sequence[Analysis]
    events: Sequence[Event]
    years: float

    def opened(self, kind: str = "cluster") -> int:
        """Returns the number of alerts of this kind that were opened."""
        return sum(e["event"] == "opened" and e["kind"] == kind for e in self.events)

    @property
    def alerts_per_year(self) -> float:
        return self.opened() / self.years if self.years else 0.0

    def skipped(self) -> list[Skipped]:
        reasons: dict[str, list[str | None]] = {}
        for result in (r for scan in self.scans for r in scan.results if r.status == "skipped"):
            reasons.setdefault(result.detector, []).append(result.reason)
        return [Skipped(name, len(each), each[-1]) for name, each in reasons.items()]


class Backtest:
    """Searches the given periods, and the earlier ones that their calibration needs."""

    def __init__(
        self, stream: Stream, timeline: Timeline, periods: range, workers: Workers
    ) -> None:
        self.stream, self.timeline, self.periods, self.workers = stream, timeline, periods, workers
        first = calibration_periods(stream, timeline, periods.start).start
        work = partial(_search_period, stream, timeline, periods.start)
        replayed = workers.map("Scanning", work, range(first, periods.stop))
        self._past = [past for past, _ in replayed]
        self._calibrate()
        self.searches = [found for _, scans in replayed for found in scans]
        self._tested: list[set[str]] = [set() for _ in self.searches]

    def _calibrate(self) -> None:
        """Computes each period's calibration from the periods before it."""
        self._episodes = episodes = PastEpisodes(self.stream, self._past)
        self.calibrations = {p: episodes.before(p, self.stream.closes(p - 1)) for p in self.periods}

    def under(self, **thresholds: object) -> "Backtest":
        """Returns the same searches under other threshold settings, such as another budget."""
        other, settings = copy(self), self.stream.settings.model_copy(update=thresholds)
        other.stream = replace(self.stream, settings=settings)
        other._calibrate()
        return other

    def calibration(self, scan: Analysis) -> Calibration:
        """Returns the calibration for a scan: its period's, unless history was loaded meanwhile."""
        if self._episodes.loaded_between(self.stream.closes(scan.period - 1), scan.now):
            return self._episodes.before(scan.period, scan.now)
        return self.calibrations[scan.period]

    def outcome(self) -> Outcome:
        """Judges every search, and runs the tracker over them."""
        self._draw_replicates()
        return self.tracked(judged(self.stream, s, self.calibration(s)) for s in self.searches)

    def tracked(self, scans: Iterable[Analysis]) -> Outcome:
        """Runs the tracker over these judged scans, and returns their events."""
        scans, events = list(scans), []
        known: dict[str, tuple[Alert, int]] = {}
        for scan in scans:
            # As from the store: the open ones, and those that changed in this period or since.
            alerts = [alert for alert, last in known.values() if alert.open or last >= scan.period]
            events += track(self.stream, alerts, scan, self.timeline)
            known |= {
                each.id: (each, max([scan.period, *each.last_period_by_location.values()]))
                for each in alerts
            }
        watched = {s.period for s in scans if any(r.status == "ok" for r in s.results)}
        return Outcome(scans, events, len(watched) / self.stream.calendar.per_year)

    def _draw_replicates(self) -> None:
        """Computes p-values for the few scans in which one can decide an alert."""
        stream, wanted = self.stream, {}
        for number, found in enumerate(self.searches):
            names = undecided(stream, self.calibration(found), found)
            if not names <= self._tested[number]:
                self._tested[number] |= names
                wanted[number] = (found.period, found.now, self._tested[number])
        work = partial(_test, stream, self.timeline)
        results = self.workers.map("Testing rare clusters", work, list(wanted.values()))
        for number, result in zip(wanted, results, strict=True):
            self.searches[number] = replace(result, again=self.searches[number].again)


def undecided(stream: Stream, calibration: Calibration, found: Analysis) -> set[str]:
    """Returns the detectors that have a finding which needs only its p-value to be an alert."""
    return {r.detector for r in found.results if needing_p_values(stream, calibration, r)}


def _search_period(
    stream: Stream, timeline: Timeline, first_told: int, period: int
) -> tuple[PastPeriod, list[Analysis]]:
    """Returns what calibration keeps of the period, and its scans if they may send alerts."""
    replayed = replay_times(stream, timeline, period)
    found = all_searches(stream, timeline, period, replayed)
    past = remembered(stream, timeline, found)
    if period < first_told:
        return past, []
    scheduled = scan_times(stream, timeline, period)
    if scheduled != replayed or any(scan.period < first_told for scan in found):
        found = all_searches(stream, timeline, period, scheduled, first_scanned=first_told)
    return past, found


def _test(stream: Stream, timeline: Timeline, scan: tuple[int, int, set[str]]) -> Analysis:
    """Repeats a search with replicates. ``scan`` is its period, its instant and the detectors."""
    return search(stream, timeline, *scan)
