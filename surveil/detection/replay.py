"""Searches past periods again, on the reports that were known when each was due."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from surveil.config.schedules import next_due
from surveil.config.streams import Stream
from surveil.detection.analysis import search
from surveil.detection.detectors import Runner, run_detector
from surveil.detection.late import beyond_the_windows, came_late, to_scan_again
from surveil.detection.noise import LOWER_RANK
from surveil.domain.findings import Analysis, Finding
from surveil.domain.past import HistoricalCluster, PastPeriod
from surveil.domain.periods import SECOND
from surveil.domain.reports import NO_TIME
from surveil.domain.timeline import FOR_EVER, Timeline
from surveil.domain.versions import Versions

_LEAST_GAP = 23 * 3600 * SECOND
"""Replayed scans of one period are at least this far apart: a day, less an hour for summer time."""

_MOST_RESCANS = 7
"""A period is replayed at most this many times after its first scan."""

_NEARLY_ALL, _PAUSE = 0.95, 3600 * SECOND
"""A load of history ends at the first pause of this length after this share of it has come."""

LONGEST_LOAD = 7 * 86_400 * SECOND
"""The parts of one load of history may come so far apart."""


def scan_times(stream: Stream, timeline: Timeline, period: int) -> list[int]:
    """Returns when the schedule would have scanned the period: first, and after each change.

    Rescans are at least a day apart, and at least a seventh of the period.
    """
    settings = stream.settings
    opens, closes = stream.closes(period - 1), stream.closes(period)
    gap = max(_LEAST_GAP, (closes - opens) // (_MOST_RESCANS + 1))
    times = [next_due(settings.schedule, settings.timezone, opens - 1)]
    while (changes := timeline.changes(times[-1], closes)).size:
        after = max(int(changes[0]) - 1, times[-1] + gap)
        if (due := next_due(settings.schedule, settings.timezone, after)) >= closes:
            break
        times.append(due)
    return times


def replay_times(stream: Stream, timeline: Timeline, period: int) -> list[int]:
    """Returns ``scan_times``, but none later than the instant at which the next period is due.

    History that bears the time of its export was not known at all by then. It is searched as that
    load left it, and calibrates only the scans since.
    """
    closes, known = stream.closes(period), timeline.first_known(period)
    times = [min(time, closes) for time in scan_times(stream, timeline, period)]
    if times[-1] < known < FOR_EVER:
        arrivals = timeline.since[: timeline.period.searchsorted(period + 1)]
        arrivals = np.sort(arrivals[arrivals < known + LONGEST_LOAD])
        # The load ends at the first pause after nearly all have come, whatever is revised later.
        last = arrivals[int(_NEARLY_ALL * (len(arrivals) - 1)) :]
        return [int(last[np.argmax(np.append(np.diff(last) > _PAUSE, True))])]
    return times


def replay(
    stream: Stream, timeline: Timeline, period: int, run: Runner = run_detector
) -> PastPeriod:
    """Searches one past period, and returns what calibration keeps of it."""
    times = replay_times(stream, timeline, period)
    return remembered(stream, timeline, all_searches(stream, timeline, period, times, run))


def searches(
    stream: Stream, timeline: Timeline, period: int, times: list[int], run: Runner = run_detector
) -> list[Analysis]:
    """Searches the period at each of these instants at which its snapshot has changed."""
    if len(times) > 1:
        digests = [timeline.snapshot(period, now).digest() for now in times]
        changed = zip(times, digests, [None, *digests], strict=False)
        times = [now for now, digest, before in changed if digest != before]
    return [search(stream, timeline, period, now, run=run) for now in times]


def all_searches(
    stream: Stream,
    timeline: Timeline,
    period: int,
    times: list[int],
    run: Runner = run_detector,
    first_scanned: int = 0,
) -> list[Analysis]:
    """Returns ``searches``, each preceded by the earlier periods that late reports changed."""
    scans = {each.now: [each] for each in searches(stream, timeline, period, times, run)}
    known = timeline.first_known(period)
    if known <= times[-1] and timeline.changes(stream.closes(period - 2), times[-1] + 1).size:
        first = int(timeline.period[0]) if known == NO_TIME else stream.due_period(known)
        periods = beyond_the_windows(stream, period, max(first, first_scanned))
        instants = [scan_times(stream, timeline, period - 1)[-1], *times] if periods else []
        seen = [timeline.snapshot(periods[-1], now).series for now in instants]
        for now, before, after in zip(times, seen, seen[1:], strict=False):
            if late := to_scan_again(periods, before, after):
                found = [search(stream, timeline, each, now, run=run) for each in late]
                newest = scans.get(now) or [search(stream, timeline, period, now, run=run)]
                scans[now] = [replace(each, again=True) for each in found] + newest
    return [scan for now in sorted(scans) for scan in scans[now]]


def remembered(stream: Stream, timeline: Timeline, scans: Sequence[Analysis]) -> PastPeriod:
    """Returns what calibration keeps of one period's scans, which come in order of time.

    Of a scan that went back, that is what its own period's record cannot hold.
    """
    geography, marks, ran = stream.geography, list[HistoricalCluster](), []
    for position, detector in enumerate(stream.settings.detectors):
        results = [scan.results[position] for scan in scans]
        if any(result.status == "ok" for result in results):
            ran.append(detector)
        findings = [
            finding
            for scan, result in zip(scans, results, strict=True)
            for finding in result.findings
            if not scan.again or came_late(stream, timeline, finding, scan.now)
        ]
        for finding in islice(_disjoint(findings), LOWER_RANK):
            columns = tuple(geography.index[location] for location in finding.footprint)
            where = None if len(columns) == len(geography) else columns
            marks.append(
                HistoricalCluster(
                    detector, finding.score, where, finding.eligible, finding.low, finding.evidence
                )
            )
    last = scans[-1]
    return PastPeriod(last.period, last.now, tuple(ran), tuple(marks), last.observed, last.expected)


def _disjoint(findings: Sequence[Finding]) -> Iterator[Finding]:
    """Yields the findings from the best down, without a rescan's other versions of each."""
    taken: dict[bool, set[str]] = {False: set(), True: set()}
    for finding in sorted(findings, key=lambda each: -each.score):
        if taken[finding.region_wide].isdisjoint(finding.footprint):
            taken[finding.region_wide].update(finding.footprint)
            yield finding


def still_valid(stream: Stream, past: list[PastPeriod], later: Versions) -> int:
    """Returns how many of the replayed periods, from the first on, the new reports leave as they
    are."""
    periods = stream.calendar.periods_of(later.reports.day)
    if later.reports.kind == "cases":
        # A correction may take a case out of any earlier period.
        periods = np.zeros_like(periods) + np.iinfo(np.int64).min
    for number, each in enumerate(past):
        closes = stream.closes(each.period)
        until = closes if each.now <= closes else each.now + LONGEST_LOAD
        if np.any((periods <= each.period) & (later.known_at <= until)):
            return number
    return len(past)
