"""How a backtest does on outbreaks that are injected one at a time, or that are known."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from surveil.config.detectors import DETECTORS
from surveil.config.streams import Stream
from surveil.detection.analysis import judged, search
from surveil.detection.budget import needing_p_values
from surveil.detection.calibration import Calibration
from surveil.detection.replay import scan_times, searches
from surveil.domain.errors import InputError
from surveil.domain.findings import Analysis, Finding
from surveil.domain.histories import Outbreak
from surveil.domain.timeline import FOR_EVER, Timeline
from surveil.evaluation.backtest import Backtest, Outcome
from surveil.evaluation.injection import KINDS, Injected, Planted, duration, plant


@dataclass(frozen=True)
class Hit:
    """A detector's first alert on an outbreak.

    delay: days from the outbreak's first day to the scan.
    precision: the part of the cluster's locations that are in the outbreak. recall: the reverse.
    """

    delay: int
    precision: float
    recall: float


@dataclass(frozen=True)
class Trial:
    """hits: by detector. rates: for each detector that was calibrated, the least budget of its own
    at which the history would have called one of its clusters on the outbreak rare.
    """

    kind: str
    hits: Mapping[str, Hit]
    rates: Mapping[str, float]


def check_injectable(stream: Stream, timeline: Timeline) -> None:
    """Raises InputError if a detector would be blind to injected counts."""
    blind = [name for name in stream.settings.detectors if DETECTORS[name].input == "cases"]
    if timeline.kind == "cases" and blind:
        raise InputError(
            f"--inject adds counts, not cases with values, so {min(blind)} would not see them. "
            "Leave that detector out, or give real outbreaks with --known."
        )


def inject(test: Backtest, outcome: Outcome, kind: str, number: int, seed: int) -> list[Trial]:
    """Runs ``number`` trials, each with one outbreak of this kind at a random time and place."""
    stream, length = test.stream, duration(kind, test.stream.calendar)
    watched = sorted({s.period for s in outcome.scans if any(r.status == "ok" for r in s.results)})
    starts = [period for period in watched if period + length <= test.periods.stop]
    if not starts:
        raise InputError(
            f"--inject {kind}: an outbreak needs {stream.calendar.span(length)} in which the "
            "detectors can run. Give more data, or an earlier --from."
        )
    wide = {s.period for s in outcome.scans if any(f.alert and f.region_wide for f in s.findings)}
    work = partial(_trial, stream, test.timeline, test.calibrations, wide, kind, starts, seed)
    return test.workers.map(f"Injecting: {kind}", work, range(number))


def known(test: Backtest, outcome: Outcome, outbreaks: Sequence[Outbreak]) -> list[Trial]:
    """Scores the backtest on real outbreaks.

    Rows with the same dates are one outbreak. Outbreaks outside the backtest are left out.
    """
    calendar, geography = test.stream.calendar, test.stream.geography
    places: dict[range, set[int]] = {}
    for row in outbreaks:
        periods = range(calendar.period_of(row.start), calendar.period_of(row.end) + 1)
        columns = range(len(geography)) if row.location is None else [geography.index[row.location]]
        if periods.start < test.periods.stop and periods.stop > test.periods.start:
            places.setdefault(periods, set()).update(columns)
    trials = []
    for periods, inside in places.items():
        outbreak = Planted("known", tuple(sorted(inside)), periods)
        scans = [scan for scan in outcome.scans if scan.period in periods]
        on_it = partial(_overlaps, test.stream, outbreak)
        trials.append(_scored(test.stream, test.calibrations, outbreak, scans, on_it))
    return trials


def _trial(
    stream: Stream,
    timeline: Timeline,
    calibrations: Mapping[int, Calibration],
    already_wide: set[int],
    kind: str,
    starts: list[int],
    seed: int,
    number: int,
) -> Trial:
    """Injects one outbreak, scans its periods, and scores what was found."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind), number])
    start = starts[rng.integers(len(starts))]
    periods = range(start, start + duration(kind, stream.calendar))
    counts = timeline.snapshot(periods[-1], FOR_EVER - 1).series.counts
    outbreak = plant(kind, stream.calendar, stream.geography, counts, periods, rng)
    injected, scans, alerted = Injected(timeline, outbreak), [], set[str]()

    def on_it(finding: Finding) -> bool:
        """Returns whether a finding counts as finding the outbreak.

        A local alert does not find a rise everywhere. Nor does an alert on the total find a local
        outbreak, if that alert was there without it.
        """
        if kind == "region-wide":
            return 2 * len(finding.locations) >= len(stream.geography)
        anyway = finding.region_wide and stream.calendar.period_of(finding.end) in already_wide
        return not anyway and _overlaps(stream, outbreak, finding)

    for period in periods:
        for found in searches(stream, injected, period, scan_times(stream, timeline, period)):
            pending = (needing_p_values(stream, calibrations[period], r) for r in found.results)
            if names := {f.detector for own in pending for f in own if on_it(f)} - alerted:
                found = search(stream, injected, period, found.now, names)
            scans.append(judged(stream, found, calibrations[period]))
            alerted |= {f.detector for f in scans[-1].findings if f.alert and on_it(f)}
    return _scored(stream, calibrations, outbreak, scans, on_it)


def _overlaps(stream: Stream, outbreak: Planted, finding: Finding) -> bool:
    """Returns whether a finding shares a location with the outbreak, and ends after its start."""
    inside = {stream.geography.ids[column] for column in outbreak.columns}
    began = stream.calendar.first_day(outbreak.periods.start)
    return finding.end >= began and not inside.isdisjoint(finding.locations)


def _scored(
    stream: Stream,
    calibrations: Mapping[int, Calibration],
    outbreak: Planted,
    scans: Sequence[Analysis],
    on_it: Callable[[Finding], bool],
) -> Trial:
    """Records each detector's first alert on the outbreak, and its rarest cluster there."""
    calendar, inside = stream.calendar, {stream.geography.ids[i] for i in outbreak.columns}
    hits: dict[str, Hit] = {}
    rates = dict.fromkeys(calibrations[scans[0].period].curves, math.inf)
    for scan in scans:
        delay = (calendar.date_at(scan.now) - calendar.first_day(outbreak.periods.start)).days
        for finding in filter(on_it, scan.findings):
            name, shared = finding.detector, len(inside.intersection(finding.locations))
            if finding.alert and name not in hits:
                hits[name] = Hit(delay, shared / len(finding.locations), shared / len(inside))
            rate = calibrations[scan.period].own_rate(name, finding.score)
            if rate is not None and finding.eligible and name in rates:
                rates[name] = min(rates[name], rate)
    return Trial(outbreak.kind, hits, rates)
