"""Sums up trials: what each detector found, how soon, how exactly, and for how many alerts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from surveil.domain.findings import Analysis, Finding
from surveil.evaluation.backtest import Backtest
from surveil.evaluation.trials import Hit, Trial

TOGETHER = "all"
HEADINGS = ("outbreak", "detector", "number", "found", "delay, days", "precision", "recall", "F")
_BUDGETS = (0.5, 1, 2, 3, 4, 6, 8, 12, 18, 26)
"""The budgets, in alerts a year, at which a trade-off curve has its points."""


@dataclass(frozen=True)
class Performance:
    """One detector's results on one kind of outbreak.

    The means are over the outbreaks that were found, and None if none was.
    """

    kind: str
    detector: str
    outbreaks: int
    found: float
    delay_days: float | None
    precision: float | None
    recall: float | None
    f: float | None

    def cells(self) -> list[str]:
        """Returns the figures as text, in the order of ``HEADINGS``."""
        means = ((self.delay_days, 1), (self.precision, 2), (self.recall, 2), (self.f, 2))
        shown = ["–" if mean is None else f"{mean:.{places}f}" for mean, places in means]
        return [self.kind, self.detector, str(self.outbreaks), f"{self.found:.0%}", *shown]


@dataclass(frozen=True)
class TradeOff:
    """The share of outbreaks that one detector finds against its alerts, as the budget rises.

    The detector runs alone and is judged by its history alone, in the periods that have enough.
    """

    kind: str
    detector: str
    alerts_per_year: tuple[float, ...]
    found: tuple[float, ...]


def performances(detectors: Sequence[str], trials: Sequence[Trial]) -> list[Performance]:
    """Returns, for each kind of outbreak, a row for all detectors together and one for each."""
    rows = []
    for kind, own in _by_kind(trials).items():
        firsts = [min(t.hits.values(), key=_soonest_then_closest) for t in own if t.hits]
        rows.append(_performance(kind, TOGETHER, len(own), firsts))
        for name in detectors if len(detectors) > 1 else ():
            hits = [trial.hits[name] for trial in own if name in trial.hits]
            rows.append(_performance(kind, name, len(own), hits))
    return rows


def trade_offs(test: Backtest, trials: Sequence[Trial]) -> list[TradeOff]:
    """Returns a curve for each calibrated detector and each kind of outbreak."""
    curves = []
    for name in test.stream.settings.detectors:
        if calibrated := [trial for trial in trials if name in trial.rates]:
            costs = _alert_rates(test, name)
            for kind, own in _by_kind(calibrated).items():
                found = tuple(fmean(t.rates[name] <= budget for t in own) for budget in _BUDGETS)
                curves.append(TradeOff(kind, name, costs, found))
    return curves


def _alert_rates(test: Backtest, detector: str) -> tuple[float, ...]:
    """Returns the alerts a year that the detector alone opens at each of the ``_BUDGETS``."""
    rated: list[tuple[Analysis, list[tuple[float, Finding]]]] = []
    for scan in test.searches:
        calibration = test.calibration(scan)
        rare = [
            (rate, replace(f, alert=True, history_recurrence_days=1 / rate))
            for f in scan.findings
            if f.detector == detector and f.eligible
            if (rate := calibration.own_rate(detector, f.score)) and rate <= _BUDGETS[-1]
        ]
        if detector in calibration.curves:
            rated.append((scan, rare))

    def alone(scan: Analysis, findings: list[Finding]) -> Analysis:
        result = next(each for each in scan.results if each.detector == detector)
        return replace(scan, results=(replace(result, findings=tuple(findings)),), problems=())

    return tuple(
        test.tracked(
            alone(scan, [finding for rate, finding in rare if rate <= budget])
            for scan, rare in rated
        ).alerts_per_year
        for budget in _BUDGETS
    )


def _by_kind(trials: Sequence[Trial]) -> dict[str, list[Trial]]:
    kinds: dict[str, list[Trial]] = {}
    for trial in trials:
        kinds.setdefault(trial.kind, []).append(trial)
    return kinds


def _f(hit: Hit) -> float:
    """Returns the F score, the harmonic mean of precision and recall."""
    return 2 * hit.precision * hit.recall / (hit.precision + hit.recall)


def _soonest_then_closest(hit: Hit) -> tuple[int, float]:
    return hit.delay, -_f(hit)


def _performance(kind: str, detector: str, outbreaks: int, hits: Sequence[Hit]) -> Performance:
    """Averages the delay, precision and recall over the outbreaks that were found."""
    if not hits:
        return Performance(kind, detector, outbreaks, 0.0, None, None, None, None)
    return Performance(
        kind,
        detector,
        outbreaks,
        found=len(hits) / outbreaks,
        delay_days=fmean(hit.delay for hit in hits),
        precision=fmean(hit.precision for hit in hits),
        recall=fmean(hit.recall for hit in hits),
        f=fmean(map(_f, hits)),
    )
