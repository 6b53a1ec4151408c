"""From a stream's reports to judged findings. Pure and seeded: no clock and no I/O."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from surveil.config.streams import Stream
from surveil.detection.budget import judge
from surveil.detection.calibration import Calibration, PastEpisodes
from surveil.detection.context import Context
from surveil.detection.detectors import run_detector
from surveil.detection.footprints import placed
from surveil.detection.quality import review
from surveil.domain.findings import Analysis
from surveil.domain.past import PastPeriod
from surveil.domain.timeline import Timeline


def analyse(
    stream: Stream, timeline: Timeline, period: int, now: int, past: Sequence[PastPeriod]
) -> Analysis:
    """One whole scan. ``past`` is what ``replay`` gives for the ``calibration_periods``."""
    found = search(stream, timeline, period, now, stream.settings.replicates)
    return judged(stream, found, PastEpisodes(stream, past).before(period))


def search(
    stream: Stream, timeline: Timeline, period: int, now: int, replicates: int = 0
) -> Analysis:
    """The clusters and the problems, before any verdict. Only p-values depend on ``replicates``."""
    reviewed = review(stream, timeline, period, now)
    context = Context(stream, reviewed.snapshot, replicates)
    results = [run_detector(context, name) for name in stream.settings.detectors]
    forecasts = [
        result.expected
        for result in sorted(results, key=lambda each: each.detector != "latent-temporal")
        if result.expected is not None and result.baseline not in ("share", "margins")
    ]
    return Analysis(
        period,
        now,
        float(np.nansum(reviewed.snapshot.series.counts[-1:])),
        forecasts[0] if forecasts else None,
        placed(stream.geography, results),
        reviewed.problems,
        reviewed.nowcast,
    )


def judged(stream: Stream, found: Analysis, calibration: Calibration) -> Analysis:
    results = (
        replace(result, findings=tuple(judge(stream, calibration, f) for f in result.findings))
        for result in found.results
    )
    return replace(found, results=tuple(results))
