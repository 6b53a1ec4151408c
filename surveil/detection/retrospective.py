"""Looks back over a study period for clusters that may have ended."""

import math
from dataclasses import replace

import numpy as np

from surveil.config.detectors import DETECTORS
from surveil.config.streams import Stream
from surveil.detection.context import Context
from surveil.detection.detectors import module_of
from surveil.domain.errors import CannotRunError
from surveil.domain.findings import Analysis, DetectorResult, Finding
from surveil.domain.timeline import Timeline
from surveil.quality import review

USUAL_LEVEL = 0.05
"""The significance level of a retrospective scan, unless the stream sets ``p_value``."""


def look_back(
    stream: Stream, timeline: Timeline, period: int, now: int, threads: int = 1
) -> Analysis:
    """Tests the whole study period once. A single test needs no alert budget."""
    reviewed = review(stream, timeline, period, now)
    context = Context(stream, reviewed.snapshot, stream.settings.replicates)
    results = tuple(_run(context, name, threads) for name in stream.settings.detectors)
    observed = float(np.nansum(reviewed.snapshot.series.counts[-1:]))
    return Analysis(period, now, observed, None, results, reviewed.problems, reviewed.nowcast)


def tested_once(finding: Finding, level: float) -> Finding:
    """Returns the finding judged by its p-value alone, without a recurrence interval."""
    withheld = None if finding.p_value <= level else f"its p-value is above {level:.2g}"
    return replace(finding, recurrence_days=math.nan, alert=not withheld, withheld=withheld)


def _run(context: Context, name: str, threads: int) -> DetectorResult:
    """Runs one detector over the whole study period, and judges its findings by their p-values."""
    try:
        if DETECTORS[name].looks_back != "scan":
            raise CannotRunError("it does not look for clusters that have ended")
        if not len(context.snapshot.series):
            raise CannotRunError("there are no reports for the periods scanned")
        result: DetectorResult = module_of(name).detect(
            context, name, retrospective=True, threads=threads
        )
    except CannotRunError as reason:
        return DetectorResult.skipped(name, reason)
    level = context.stream.settings.p_value or USUAL_LEVEL
    return replace(result, findings=tuple(tested_once(f, level) for f in result.findings))
