"""Interprets a SaTScan parameter file as a ``Plan`` of the analysis to run."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from surveil.domain.arrays import Ints
from surveil.domain.errors import InputError, quoted
from surveil.domain.periods import DAYS_PER_YEAR, Calendar
from surveil.formats.satscan.parameters import Parameters
from surveil.formats.satscan.records import number_in
from surveil.formats.satscan.times import PRECISIONS, Precision, Time, calendar_time, generic_time

_ANALYSES = {
    1: "purely spatial",
    2: "retrospective purely temporal",
    3: "retrospective space-time",
    4: "prospective space-time",
    6: "prospective purely temporal",
}
_MODELS = {0: "population", 1: "bernoulli", 2: "permutation", 3: "ordinal"}
_UNITS: dict[int, Precision | None] = {0: None, **dict(enumerate(PRECISIONS, 1))}
_P_VALUES = {0: "default", 1: "Monte Carlo", 2: "early termination", 3: "Gumbel"}
_DAYS_BETWEEN = {1: 1.0, 2: 7.0, 3: DAYS_PER_YEAR / 12, 4: DAYS_PER_YEAR / 4, 5: DAYS_PER_YEAR}
"""Maps each ProspectiveFrequencyType to the days between analyses."""

_EARLY_THRESHOLD = 50
"""This is the only EarlyTerminationThreshold that surveil supports."""


_ROUNDING = 1e-9
"""Comparisons allow this much floating-point error."""


_MIN_RISK = 1e-9
"""A limit on low risks is raised to this value, so that its reciprocal is finite."""


@dataclass(frozen=True)
class StudyTimes:
    """Describes the study period and its division into T time intervals.

    precision: the precision of the case file's times, or None if the file has no times.
    edges: [T + 1] each interval's first day, and then the day after the study period.
    durations: the numbers of intervals that a cluster may span.
    step: the length of an interval, in days.
    """

    precision: Precision | None
    edges: Ints
    durations: range
    step: float

    def parse(self, text: str) -> Time:
        """Parse a record's time. A two-digit year takes the century nearest the study's middle."""
        if self.precision == "generic":
            return generic_time(text)
        middle = int(self.edges[0] + self.edges[-1]) // 2
        return calendar_time(text, date.fromordinal(middle).year)


@dataclass(frozen=True)
class ZoneLimits:
    """Limits the size and shape of the zones to scan.

    share: the largest share of the population at risk that a zone may hold.
    radius: the largest radius, or None for no limit.
    ellipses: the number of angles for each axis ratio, or None for circles.
    penalty: the strength of the non-compactness penalty: 0, 0.5 or 1.
    """

    share: float
    radius: float | None
    ellipses: dict[float, int] | None
    penalty: float


@dataclass(frozen=True)
class Plan:
    """Describes the analysis that a parameter file asks for.

    model: the name of surveil's detector.
    retrospective: whether a cluster may end before the study period does.
    weekdays: whether to adjust for the day of the week.
    days_between: the days from one prospective analysis to the next; None for other analyses.
    secondary: whether to report secondary clusters.
    """

    analysis: str
    model: str
    times: StudyTimes
    limits: ZoneLimits
    retrospective: bool
    direction: Literal["high", "low", "both"]
    min_cases: int
    min_relative_risk: float
    weekdays: bool
    replicates: int
    p_values: str
    days_between: float | None
    secondary: bool
    threads: int

    @property
    def in_space(self) -> bool:
        return "temporal" not in self.analysis


def read_plan(given: Parameters) -> Plan:
    """Build the plan, or raise InputError listing the settings that cannot be honoured."""
    analysis = given.choice("AnalysisType", _ANALYSES)
    model = given.choice("ModelType", _MODELS)
    given.review()
    in_time = analysis != "purely spatial"
    prospective = analysis.startswith("prospective")
    directions: dict[int, Literal["high", "low", "both"]] = {1: "high", 2: "low", 3: "both"}
    direction = given.choice("ScanAreas", directions)
    retrospective = analysis.startswith("retrospective")
    if retrospective:
        ended = given.choice("IncludeClusters", {0: "all", 1: "those that reach the end"})
        retrospective = ended == "all"
    _check_combination(given, analysis, model, retrospective)
    if direction != "high" and given.whole("MinimumCasesInLowRateClusters"):
        given.refuse("MinimumCasesInLowRateClusters", "low clusters have no minimum")
    p_values = given.choice("PValueReportType", _P_VALUES)
    if p_values == _P_VALUES[2] and given.whole("EarlyTerminationThreshold") != _EARLY_THRESHOLD:
        given.refuse("EarlyTerminationThreshold", f"the threshold is always {_EARLY_THRESHOLD}")
    limits = _zone_limits(given)
    risk = _min_relative_risk(given, model, direction)
    given.raise_refusals()
    times = _study_times(given, in_time)
    weekdays = in_time and given.is_on("AdjustForWeeklyTrends")
    if weekdays and (times.step != 1 or model != "permutation"):
        given.refuse(
            "AdjustForWeeklyTrends", "only the permutation model on single days adjusts for weekday"
        )
    days_between = times.step
    if kind := given.whole("ProspectiveFrequencyType", most=5):
        days_between = _DAYS_BETWEEN[kind] * given.whole("ProspectiveFrequency", 1)
    given.raise_refusals()
    return Plan(
        analysis,
        model,
        times,
        limits,
        retrospective,
        direction,
        given.whole("MinimumCasesInHighRateClusters"),
        risk,
        weekdays,
        given.whole("MonteCarloReps"),
        p_values,
        days_between if prospective else None,
        given.is_on("ReportHierarchicalClusters") or given.is_on("ReportGiniClusters"),
        given.whole("NumberParallelProcesses"),
    )


def _check_combination(given: Parameters, analysis: str, model: str, retrospective: bool) -> None:
    """Record a refusal for each unsupported combination of analysis, model and options."""
    space_time = analysis.endswith("space-time")
    if model == "permutation" and not space_time:
        given.refuse("AnalysisType", "the permutation model needs a space-time analysis, 3 or 4")
    if model == "ordinal" and retrospective:
        given.refuse("AnalysisType", "the ordinal model is purely spatial or prospective")
    for key in ("IncludePurelyTemporal", "IncludePurelySpatial"):
        if space_time and given.is_on(key):
            given.refuse(key, "run that as an analysis of its own")
    if analysis.startswith("prospective") and given.is_on("AdjustForEarlierAnalyses"):
        given.refuse("AdjustForEarlierAnalyses", "use the recurrence interval in its place")


def _min_relative_risk(given: Parameters, model: str, direction: str) -> float:
    """Return the minimum relative risk of a high cluster.

    The same number limits both directions: a low cluster's risk is at most the reciprocal.
    """
    risks = {}
    if direction != "low":
        key = "RiskLimitHighClusters"
        on = given.is_on(key)
        risks[key] = given.number("RiskThresholdHighClusters", 1) if on else 1.0
    if direction != "high":
        key = "RiskLimitLowClusters"
        on = given.is_on(key)
        risks[key] = (
            1 / max(given.number("RiskThresholdLowClusters", 0, 1), _MIN_RISK) if on else 1.0
        )
    key = max(risks, key=risks.__getitem__)
    if model == "ordinal" and risks[key] > 1:
        given.refuse(key, "the ordinal model has no limit on the risk")
    elif risks[key] > min(risks.values()) * (1 + _ROUNDING):
        given.refuse(key, "the limits on high and low clusters must be reciprocals")
    return risks[key]


def _zone_limits(given: Parameters) -> ZoneLimits:
    radius = ellipses = None
    listed = given.is_on("UseNeighborsFile")
    if given.is_on("UseDistanceFromCenterOption") and not listed:
        radius = given.number("MaxSpatialSizeInDistanceFromCenter")
    if given.whole("SpatialWindowShapeType", most=1):
        if listed or given.whole("CoordinatesType"):
            given.refuse("SpatialWindowShapeType", "ellipses need Cartesian coordinates")
        shapes, angles = (_number_list(given, key) for key in ("EllipseShapes", "EllipseAngles"))
        if len(shapes) != len(angles):
            raise given.error("EllipseAngles", "give one number for each of EllipseShapes.")
        ellipses = dict(zip(shapes, map(int, angles), strict=True))
    share = given.number("MaxSpatialSizeInPopulationAtRisk", 0, 100) / 100
    return ZoneLimits(share, radius, ellipses, given.whole("NonCompactnessPenalty", most=2) / 2)


def _number_list(given: Parameters, key: str) -> list[float]:
    """Parse a comma-separated list of ellipse shapes or angles, each from 1 to 360."""
    try:
        return [number_in(text.strip(), "value", 1, 360) for text in given.text(key).split(",")]
    except InputError as error:
        raise given.error(key, error) from None


def _study_times(given: Parameters, in_time: bool) -> StudyTimes:
    """Divide the study period into intervals, and work out the allowed cluster durations."""
    precision = _UNITS[given.whole("PrecisionCaseTimes", most=4)]

    def bound(key: str) -> Time:
        try:
            return (generic_time if precision == "generic" else calendar_time)(given.text(key))
        except InputError as error:
            raise given.error(key, error) from None

    start, stop = bound("StartDate").first, bound("EndDate").last + 1
    if stop <= start:
        raise given.error("EndDate", f"{quoted(given.text('EndDate'))} is before StartDate.")
    if not in_time:
        return StudyTimes(precision, np.array([start, stop]), range(1, 2), stop - start)
    if precision is None:
        raise given.error("PrecisionCaseTimes", "an analysis in time needs the cases' times.")
    unit = _UNITS[given.whole("TimeAggregationUnits", 1, 4)]
    assert unit is not None
    if unit != precision and (
        precision == "generic" or PRECISIONS.index(unit) > PRECISIONS.index(precision)
    ):
        raise given.error(
            "TimeAggregationUnits", f"{unit} does not suit case times by {precision}."
        )
    calendar = Calendar.named("day" if unit == "generic" else unit)
    length = given.whole("TimeAggregationLength", 1)
    first, last = calendar.periods_of(np.array([start, stop - 1])).tolist()
    for key, day, period in (("StartDate", start, first), ("EndDate", stop, last + 1)):
        if calendar.first_days(np.array([period]))[0] != day:
            raise given.error(key, f"the study period must be of whole {unit}s.")
    # Intervals are counted back from the end, and the first takes in what is left over.
    periods = np.append(first, np.arange(last + 1, first + length - 1, -length)[::-1])
    longest = given.number("MaxTemporalSize")
    if not given.whole("MaxTemporalSizeInterpretation", most=1):
        longest *= (last + 1 - first) / 100
    shortest = -(-given.whole("MinimumTemporalClusterSize", 1) // length)
    durations = range(shortest, min(int(longest / length + _ROUNDING), len(periods) - 1) + 1)
    if not durations:
        raise given.error(
            "MaxTemporalSize",
            "it is under TimeAggregationLength or MinimumTemporalClusterSize. Raise it.",
        )
    return StudyTimes(precision, calendar.first_days(periods), durations, calendar.days * length)
