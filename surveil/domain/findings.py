"""What a scan finds."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Literal


@dataclass(frozen=True)
class Finding:
    """A cluster. ``start`` and ``end`` are the first and last day that its figures cover."""

    detector: str
    locations: tuple[str, ...]
    start: date
    end: date
    observed: int
    expected: float
    score: float
    p_value: float
    recurrence_days: float
    alert: bool
    region_wide: bool = False
    neighbours: tuple[str, ...] = ()

    def figures(self) -> dict[str, Any]:
        """The fields that alert events and ``surveil scan --json`` share."""
        return {
            "locations": list(self.locations),
            "start": self.start.isoformat(),
            "end": self.end.isoformat(),
            "observed": self.observed,
            "expected": self.expected,
            "relative_risk": self.observed / self.expected,
            "score": self.score,
            "p_value": self.p_value,
            "recurrence_days": self.recurrence_days,
        }


@dataclass(frozen=True)
class DetectorResult:
    """One detector's findings, best first. ``expected`` is for the last period's total."""

    detector: str
    status: Literal["ok", "skipped"]
    reason: str | None = None
    findings: tuple[Finding, ...] = ()
    expected: float | None = None

    def as_json(self) -> dict[str, Any]:
        clusters = [finding.figures() | {"alert": finding.alert} for finding in self.findings]
        return {k: v for k, v in vars(self).items() if k != "findings"} | {"clusters": clusters}
