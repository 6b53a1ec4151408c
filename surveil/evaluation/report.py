"""Sums up a backtest in sentences, and renders the backtest as one self-contained HTML page."""

import math
from collections import Counter
from collections.abc import Sequence
from datetime import date
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from surveil.charts.axes import round_ticks
from surveil.charts.plot import Frame, Plot
from surveil.charts.time_chart import TimeChart
from surveil.domain.words import plural
from surveil.evaluation.backtest import Backtest, Outcome
from surveil.evaluation.busy_streams import Tally
from surveil.evaluation.performance import HEADINGS, Performance, TradeOff

_COUNTS_FRAME = Frame(left=52, top=26, right=946, bottom=194)
_TRADE_OFF_FRAME = Frame(left=52, top=26, right=426, bottom=244)
_PANEL_PERIODS = 420
"""The most periods in one chart of counts. A longer backtest gets several charts."""
_MOST_ALERTS = 16
"""The axis of a trade-off chart ends at the first round number from this many alerts a year."""


def verdict(test: Backtest, outcome: Outcome, busy: Tally | None = None) -> list[str]:
    """Returns the sentences that sum up a backtest."""
    settings, opened = test.stream.settings, outcome.opened()
    asked = f", at a budget of {settings.alerts_per_year:g}"
    if settings.p_value or settings.recurrence_days:
        asked = ", at a fixed threshold"
    lines = [
        f"{plural(opened, 'cluster alert')} opened in {outcome.years:.1f} years of "
        f"scans: {outcome.alerts_per_year:.1f} a year{asked}."
        if outcome.years
        else "No detector could run."
    ]
    openings = [e for e in outcome.events if e["event"] == "opened" and e["kind"] == "cluster"]
    if clear := len(_clear_of_noise(outcome)):
        lines.append(f"{clear:,} of them stood clear of the noise, and come on top of the budget.")
    early = [event for event in openings if event["history_recurrence_days"] is None]
    if early and settings.calibration_years and not (settings.p_value or settings.recurrence_days):
        lines.append(f"{len(early):,} of them came while the history was too short to calibrate.")
    if busy and outcome.years:
        lines.append(
            f"Of {plural(len(busy.trials), 'injected outbreak')}, {busy.found:,} were found. Other "
            f"alerts: {busy.other_alerts:,}, or {busy.other_alerts / outcome.years:.1f} a year."
        )
    if problems := outcome.opened("data_quality"):
        lines.append(f"Data-quality alerts, which are outside the budget: {problems:,}.")
    for each in outcome.skipped():
        scans = f"{each.scans:,} of {plural(len(outcome.scans), 'scan')}"
        lines.append(f"{each.detector} was skipped in {scans}. The last reason: {each.reason}.")
    return lines


def _clear_of_noise(outcome: Outcome) -> set[str]:
    """Returns the ids of the alerts that passed the noise threshold at any time.

    Many of these alerts open earlier, within the budget.
    """
    events = (event for event in outcome.events if event["kind"] == "cluster")
    return {event["alert_id"] for event in events if event["details"].get("threshold") == "noise"}


def render_report(
    test: Backtest,
    outcome: Outcome,
    rows: Sequence[Performance],
    curves: Sequence[TradeOff],
    busy: Tally | None = None,
) -> str:
    """Returns the HTML page: the counts, the outbreaks found, the alerts and the settings."""
    calendar, detectors = test.stream.calendar, list(test.stream.settings.detectors)
    environment = Environment(
        loader=PackageLoader("surveil.evaluation"), autoescape=True, undefined=StrictUndefined
    )
    panels = math.ceil(len(test.periods) / _PANEL_PERIODS)
    length = math.ceil(len(test.periods) / panels)
    stories = _stories(outcome)
    opened = Counter(s["opened"][:4] for s in stories if s["kind"] == "cluster")
    first, last = calendar.first_day(test.periods[0]), calendar.last_day(test.periods[-1])
    baselines = Counter((r.detector, r.baseline) for s in outcome.scans for r in s.results)
    return environment.get_template("report.html").render(
        name=test.stream.name,
        unit=calendar.unit,
        first=first,
        last=last,
        verdict=verdict(test, outcome, busy),
        panels=[
            _counts_panel(test, outcome, test.periods[start : start + length])
            for start in range(0, len(test.periods), length)
        ],
        years={year: opened[str(year)] for year in range(first.year, last.year + 1)},
        headings=HEADINGS,
        rows=[row.cells() for row in rows],
        detectors=detectors,
        trade_offs={
            kind: _trade_off_panel([c for c in curves if c.kind == kind], detectors)
            for kind in dict.fromkeys(curve.kind for curve in curves)
        },
        stories=stories,
        baselines={pair: scans for pair, scans in baselines.items() if pair[1]},
        settings=test.stream.settings.model_dump(mode="json", exclude_defaults=True),
    )


def _counts_panel(test: Backtest, outcome: Outcome, periods: range) -> dict[str, Any]:
    """Lays out the totals that each period's last scan saw and expected, and the alerts opened."""
    calendar = test.stream.calendar
    scans = list({scan.period: scan for scan in outcome.scans if scan.period in periods}.values())
    starts = [calendar.first_day(period) for period in periods]
    highest = max(scan.observed for scan in scans)
    plot = TimeChart(_COUNTS_FRAME, starts, calendar.last_day(periods[-1]), highest)
    marks = []
    for event in outcome.events:
        if event["event"] == "opened":
            period = _scanned_period(test, event["as_of"])
            if period in periods:
                marks.append((round(plot.middle(period - periods.start), 1), event))
    middles = [scan.period - periods.start + 0.5 for scan in scans]
    return {
        "plot": plot,
        "observed": plot.line(middles, [scan.observed for scan in scans]),
        "expected": plot.line(middles, [scan.expected for scan in scans]),
        "marks": marks,
    }


def _scanned_period(test: Backtest, as_of: str) -> int:
    """Returns the newest period that a scan on the day ``as_of`` covered."""
    stream = test.stream
    due = stream.due_period(stream.calendar.midnight(date.fromisoformat(as_of)))
    return min(due, test.periods[-1])


def _trade_off_panel(curves: Sequence[TradeOff], detectors: Sequence[str]) -> dict[str, Any]:
    """Lays out each detector's share of outbreaks found against its alerts a year."""
    most = min(max(max(curve.alerts_per_year) for curve in curves), _MOST_ALERTS)
    ticks = {tick: f"{tick:g}" for tick in round_ticks(most)}
    plot = Plot(_TRADE_OFF_FRAME, max(ticks), 1)
    lines = {}
    for curve in curves:
        # Past the peak, a lower threshold only makes alerts run together.
        peak = curve.alerts_per_year.index(max(curve.alerts_per_year)) + 1
        points = zip(curve.alerts_per_year[:peak], curve.found, strict=False)
        lines[detectors.index(curve.detector)] = [(x, y) for x, y in points if x <= max(ticks)]
    shares = {n / 4: f"{n / 4:.0%}" for n in range(5)}
    return {"plot": plot, "x_ticks": ticks, "y_ticks": shares, "lines": lines}


def _stories(outcome: Outcome) -> list[dict[str, Any]]:
    """Returns each alert's last figures, with when the alert opened and how it ended."""
    stories: dict[str, dict[str, Any]] = {}
    for event in outcome.events:
        story = stories.setdefault(event["alert_id"], {"opened": event["as_of"]})
        if event["event"] in ("opened", "updated"):
            story |= event | {"ending": "open at the end"}
        else:
            story["ending"] = f"{event['event']} {event['as_of']}"
    return list(stories.values())
