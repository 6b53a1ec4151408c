"""Holds what a scan finds: findings, each detector's result, and the whole analysis."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal

from surveil.domain.errors import CannotRunError, ReasonCode
from surveil.domain.problems import Problem

_LARGE_EXCESS, _LARGE_RATIO = 20, 5
"""A large excess has at least this many extra cases, and this many times the expected count."""


Threshold = Literal["noise", "budget", "model", "fixed"]
"""What made a finding an alert. It stands clear of the stream's "noise", or it ranks within the
"budget" among past clusters, or the "model" alone judged it, or it passed a "fixed" threshold."""


@dataclass(frozen=True)
class Searched:
    """The window that a detector scored, where the finding names other places or periods."""

    locations: tuple[str, ...]
    start: date
    end: date
    observed: int
    expected: float

    def figures(self) -> dict[str, Any]:
        days = {"start": self.start.isoformat(), "end": self.end.isoformat()}
        return vars(self) | days | {"locations": list(self.locations)}


@dataclass(frozen=True)
class Finding:
    """A cluster. ``start`` and ``end`` are the first and last day that its figures cover.

    score: larger is more unusual, on a scale that is the detector's own.
    p_value, recurrence_days: the model's verdict. NaN after a search without replicates.
    history_recurrence_days: the history's verdict: how long the stream goes between episodes as
        unusual as this one. None with too little history. history_days: the length of that history.
    withheld: why it is no alert. A detector may set it, to keep a finding from alerting.
    eligible: false if it was the detector that withheld it.
    region_wide: it is about the total, not about a place.
    footprint: the locations that hold most of its excess, which become its alert's.
    focus, neighbours: the footprint's main group of touching locations, by which it joins an
        alert, and the locations next to that group.
    members: observed and expected for each of ``locations``, where the detector has them.
    change: what differs about the cases, in words, if that is not their number.
    details: further fields of the alert, as JSON values.
    searched: the window that ``score`` and ``p_value`` belong to, if the finding was narrowed.
    log_likelihood_ratio: the score on that scale, if the detector's model allows for the noise.
    evidence: a log likelihood ratio that all detectors share, less the logarithm of the number of
        places searched. threshold: the one that it passed, if it is an alert.
    usual: where ``expected`` follows the region's total, what it would be at the total's forecast.
    rising: its newest counts are well above its earlier ones.
    """

    detector: str
    locations: tuple[str, ...]
    start: date
    end: date
    observed: int
    expected: float
    relative_risk: float
    score: float
    p_value: float
    recurrence_days: float
    history_recurrence_days: float | None = None
    alert: bool = False
    withheld: str | None = None
    eligible: bool = True
    region_wide: bool = False
    footprint: tuple[str, ...] = ()
    focus: tuple[str, ...] = ()
    neighbours: tuple[str, ...] = ()
    members: tuple[tuple[int, float], ...] = ()
    change: str | None = None
    history_days: int | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    searched: Searched | None = None
    log_likelihood_ratio: float | None = None
    evidence: float = 0.0
    threshold: Threshold | None = None
    usual: float | None = None
    rising: bool = False

    @property
    def excess(self) -> float:
        return self.observed - self.expected

    @property
    def is_large_excess(self) -> bool:
        """Whether the excess is so large and steep that it matters, whatever its rank."""
        return self.excess >= _LARGE_EXCESS and self.observed >= _LARGE_RATIO * self.expected

    @property
    def excess_by_location(self) -> dict[str, float]:
        """How far each location is from what was expected, in the direction of the whole.

        Without ``members``, the locations are taken to share the excess equally.
        """
        if not self.members:
            return dict.fromkeys(self.locations, abs(self.excess) / len(self.locations))
        members, sign = zip(self.locations, self.members, strict=True), -1 if self.excess < 0 else 1
        return {location: sign * (cases - usual) for location, (cases, usual) in members}

    @property
    def low(self) -> bool:
        """Whether the finding is about too few cases. It never joins a finding of too many."""
        return self.excess < 0 and not self.change

    @property
    def concentrated(self) -> bool:
        """Whether the finding is a rise in the total that lies mostly in its footprint."""
        return self.region_wide and 0 < len(self.footprint) < len(self.locations)

    @property
    def everywhere(self) -> bool:
        """Whether the finding is a rise in the total that no single place accounts for."""
        return self.region_wide and not self.concentrated

    @property
    def rarity(self) -> float:
        """The recurrence interval in days: the history's if there is one, and else the model's."""
        return self.history_recurrence_days or self.recurrence_days

    def figures(self) -> dict[str, Any]:
        """The fields that alert events and ``surveil scan --json`` share."""
        members = zip(self.locations, self.members, strict=False)
        searched = self.searched and self.searched.figures()
        more = {"threshold": self.threshold, "usual": self.usual, "searched": searched}
        return {
            "locations": list(self.locations),
            "start": self.start.isoformat(),
            "end": self.end.isoformat(),
            "observed": self.observed,
            "expected": self.expected,
            "relative_risk": _finite(self.relative_risk),
            "score": self.score,
            "scored_by": self.detector,
            "p_value": _finite(self.p_value),
            "recurrence_days": _finite(self.recurrence_days),
            "history_recurrence_days": self.history_recurrence_days,
            "history_days": self.history_days,
            "region_wide": self.region_wide,
            "members": [{"location": i, "observed": o, "expected": e} for i, (o, e) in members],
            "details": {**self.details, **{key: value for key, value in more.items() if value}},
        }


@dataclass(frozen=True)
class DetectorResult:
    """One detector's findings, best first.

    reason, reason_code: why the detector was skipped, in words and as a code.
    expected: the expected total of the last period. baseline: the method that gave that figure.
    details: what the detector has to say beyond its clusters, as JSON values.
    """

    detector: str
    status: Literal["ok", "skipped"]
    reason: str | None = None
    findings: tuple[Finding, ...] = ()
    expected: float | None = None
    baseline: str | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    reason_code: ReasonCode | None = None

    @classmethod
    def skipped(cls, detector: str, reason: CannotRunError) -> "DetectorResult":
        """Returns the result of a detector that does not apply to the data."""
        return cls(detector, "skipped", str(reason), reason_code=reason.code)


@dataclass(frozen=True)
class Analysis:
    """One scan of one stream: the periods up to ``period``, as known at the instant ``now``.

    observed, expected: the last period's total, and its forecast if a detector made one.
    nowcast: the totals that the newest periods will come to, as JSON values.
    again: the scans have gone back to this period for late reports.
    failed_checks: the parts of the data-quality review that raised an exception.
    """

    period: int
    now: int
    observed: float
    expected: float | None
    results: tuple[DetectorResult, ...]
    problems: tuple[Problem, ...] = ()
    nowcast: tuple[Mapping[str, Any], ...] = ()
    again: bool = False
    failed_checks: tuple[str, ...] = ()

    @property
    def findings(self) -> list[Finding]:
        return [finding for result in self.results for finding in result.findings]


def clusters_in(event: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """Returns the figures of an event's leading cluster, and of the others in its details."""
    return [event, *event.get("details", {}).get("clusters", ())]


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
