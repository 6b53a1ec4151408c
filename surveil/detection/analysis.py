"""Turns a stream's reports into judged findings. The analysis reads no clock and does no I/O."""

import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

from surveil.config.detectors import DETECTORS
from surveil.config.streams import Stream
from surveil.detection.budget import judge
from surveil.detection.calibration import Calibration, PastEpisodes
from surveil.detection.context import Context
from surveil.detection.detectors import Runner, run_detector
from surveil.detection.evidence import weighed
from surveil.detection.footprints import placed
from surveil.detection.noise import LOWER_RANK
from surveil.domain.errors import CannotRunError
from surveil.domain.findings import Analysis
from surveil.domain.past import PastPeriod
from surveil.domain.timeline import Timeline
from surveil.quality import review


def analyse(
    stream: Stream,
    timeline: Timeline,
    period: int,
    now: int,
    past: Sequence[PastPeriod],
    run: Runner = run_detector,
) -> Analysis:
    """Runs one whole scan: the search for clusters, and then the verdict on each.

    ``past`` holds the result of ``replay`` for each of the ``calibration_periods``.
    """
    found = search(stream, timeline, period, now, stream.settings.detectors, run)
    return judged(stream, found, PastEpisodes(stream, past).before(period, now))


def search(
    stream: Stream,
    timeline: Timeline,
    period: int,
    now: int,
    tested: Collection[str] = (),
    run: Runner = run_detector,
) -> Analysis:
    """Finds the clusters and the data-quality problems, without deciding which are alerts.

    Only the ``tested`` detectors draw replicates. That choice affects their p-values and details,
    and whether the total is forecast where no detector has done so. It affects nothing else.
    """
    reviewed = review(stream, timeline, period, now)
    context, results = Context(stream, reviewed.snapshot), []
    # The lesser clusters measure the noise, however few are to be reported.
    context.max_clusters = max(context.max_clusters, LOWER_RANK)
    for name in stream.settings.detectors:
        context.replicates = stream.settings.replicates if name in tested else 0
        results.append(weighed(context, run(context, name)))
    # A detector that is made for the total has the best forecast of it.
    forecasts = [
        result.expected
        for result in sorted(results, key=lambda each: DETECTORS[each.detector].watches != "total")
        if result.expected and result.baseline not in ("share", "margins")
    ]
    if tested and not forecasts:
        with suppress(CannotRunError):
            forecasts.append(float(context.total_forecast(stream.max_duration)[1].expected[-1, 0]))
    return Analysis(
        period,
        now,
        timeline.total(list(range(len(stream.geography))), period, period, now),
        next(filter(math.isfinite, forecasts), None),
        placed(stream.geography, reviewed.snapshot.series, results),
        reviewed.problems,
        reviewed.nowcast,
        failed_checks=reviewed.failed,
    )


def judged(stream: Stream, found: Analysis, calibration: Calibration) -> Analysis:
    """Returns the analysis with a verdict on each finding."""
    return replace(found, results=tuple(judge(stream, calibration, r) for r in found.results))
