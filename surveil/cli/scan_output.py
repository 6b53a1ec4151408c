"""Prints a scan's report as tables and sentences, for a terminal."""

import io
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from surveil.alerts.wording import history_length, place_names, scored_window, threshold_passed
from surveil.batch.report import Report, named
from surveil.domain.geography import Geography
from surveil.domain.periods import DAYS_PER_YEAR
from surveil.domain.words import plural

Fields = Mapping[str, Any]

# The best cluster and every alert get a row. Any other needs a p-value and a rank up to these.
_MAX_P_VALUE = 0.5
_MAX_RANK = 10
# At most this many data-quality problems are printed.
_MAX_PROBLEMS = 10
# The nowcast is printed for at most this many of the newest periods.
_MAX_NOWCASTS = 7
# Output that does not go to a terminal is this many columns wide.
_PIPED_WIDTH = 120
# A recurrence interval of about this many years or more is printed as ">9999 years".
_MAX_YEARS = 10_000


def print_report(report: Report) -> None:
    """Prints each detector's clusters, and then any data-quality problems and the nowcast."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's code page lacks must not end the report.
        sys.stdout.reconfigure(errors="replace")
    console = Console(highlight=False)
    if not console.is_terminal:
        console = Console(highlight=False, width=_PIPED_WIDTH)

    def say(line: str, style: str = "") -> None:
        console.print(_plain(line, style), soft_wrap=True)

    for line in report.heading:
        say(line)
    for result in report.document["results"]:
        console.print()
        say(_title(result), "bold")
        ranked = list(enumerate(result["clusters"], 1))
        shown = [(rank, c) for rank, c in ranked if _worth_a_row(rank, c)]
        if shown:
            console.print(_cluster_table(shown, report.geography))
        if any(map(_extrapolated, (cluster for _, cluster in shown))):
            length = history_length(shown[0][1]["history_days"])
            say(f"~ extrapolated from {length} of history.", "dim")
        for rank, cluster in shown:
            if cluster["alert"]:
                say(f"{rank}. ALERT: {cluster['summary']}", "bold red")
                reasons = filter(None, (threshold_passed(cluster), scored_window(cluster)))
                if why := " ".join(reasons):
                    say(f"   {why}", "dim")
        for reason, ranks in _reasons(shown).items():
            say(f"{', '.join(map(str, ranks))}. No alert: {reason}.")
        if hidden := len(ranked) - len(shown):
            say(f"Not shown: {hidden} weaker, which --json and --output list.", "dim")
        for line in report.remarks.get(result["detector"], ()):
            say(line)
    if problems := report.document.get("problems"):
        console.print()
        say("Data quality", "bold")
        for problem in problems[:_MAX_PROBLEMS]:
            say(f"- {problem['summary']}")
        if len(problems) > _MAX_PROBLEMS:
            say(f"Not shown: {len(problems) - _MAX_PROBLEMS} more, which --json lists.", "dim")
    if nowcast := report.document.get("nowcast"):
        console.print()
        say("Nowcast: what the newest totals will come to", "bold")
        console.print(_nowcast_table(nowcast[-_MAX_NOWCASTS:]))


def _plain(text: str, style: str = "") -> Text:
    """Returns text without markup, and with the control characters escaped."""
    shown = (c if c.isprintable() or c == "\xa0" else ascii(c)[1:-1] for c in text)
    return Text("".join(shown), style)


def _title(result: Fields) -> str:
    """Returns the heading of one detector's result."""
    if result["status"] == "skipped":
        return f"{result['detector']}: skipped, {result['reason']}."
    about = [f"baseline {result['baseline']}"] if result["baseline"] else []
    if start := result["details"].get("study_start"):
        about.append(f"study period from {start}")
    alerts = sum(cluster["alert"] for cluster in result["clusters"])
    found = f"{alerts or 'no'} alert{'s' if alerts > 1 else ''}"
    if not result["clusters"]:
        found = "no cluster"
    return f"{result['detector']}: {found}" + (f" ({', '.join(about)})" if about else "")


def _worth_a_row(rank: int, cluster: Fields) -> bool:
    if rank == 1 or cluster["alert"]:
        return True
    return rank <= _MAX_RANK and (cluster["p_value"] or 0) <= _MAX_P_VALUE


def _reasons(shown: Sequence[tuple[int, Fields]]) -> dict[str, list[int]]:
    """Groups the ranks of the clusters that are no alert by the reason why they are not."""
    reasons: dict[str, list[int]] = {}
    for rank, cluster in shown:
        if not cluster["alert"]:
            reasons.setdefault(cluster["withheld"], []).append(rank)
    return reasons


def _bare_table() -> Table:
    return Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)


def _nowcast_table(periods: Sequence[Fields]) -> Table:
    table = _bare_table()
    for header in ("To", "Reported", "Complete", "Estimate", "95%"):
        table.add_column(header, justify="right")
    for each in periods:
        reported, complete = f"{each['observed']:,}", f"{each['completeness']:.0%}"
        interval = f"{each['lower']:,}-{each['upper']:,}"
        table.add_row(each["end"], reported, complete, f"{each['estimate']:,}", interval)
    return table


def _cluster_table(shown: Sequence[tuple[int, Fields]], geography: Geography) -> Table:
    """Builds the table of one detector's clusters, given with their ranks."""
    recurring = any(cluster["recurrence_days"] for _, cluster in shown)
    calibrated = any(cluster["history_recurrence_days"] for _, cluster in shown)
    table = _bare_table()
    table.add_column("#", justify="right", no_wrap=True)
    table.add_column("Where", overflow="fold", max_width=50)
    headers = ["From\nto", "Cases\nexpected", "Rel. risk\n95%"]
    headers += ["Model: p\nonce in" if recurring else "p\nscore"]
    if calibrated:
        headers.append("History:\nonce in")
    for header in headers:
        table.add_column(header, justify="right", overflow="fold")
    for rank, cluster in shown:
        interval = cluster["details"].get("relative_risk_interval", ())
        second = (
            _recurrence_text(cluster["recurrence_days"])
            if recurring
            else f"{cluster['score']:,.2f}"
        )
        cells = [
            [str(rank)],
            _where(cluster, geography),
            [str(cluster["start"]), str(cluster["end"])],
            [f"{cluster['observed']:,}", _figure(cluster["expected"])],
            [_figure(cluster["relative_risk"]), "-".join(map(_figure, interval))],
            [_p_value(cluster["p_value"]), second],
        ]
        if calibrated:
            mark = "~" if _extrapolated(cluster) else ""
            cells.append(["", mark + _recurrence_text(cluster["history_recurrence_days"])])
        row = (Text("\n").join(map(_plain, lines)) for lines in cells)
        table.add_row(*row, style="bold" if cluster["alert"] else None)
    return table


def _extrapolated(cluster: Fields) -> bool:
    """Returns whether the history's recurrence interval is longer than the history itself."""
    return bool((cluster["history_recurrence_days"] or 0) > (cluster["history_days"] or 0))


def _where(cluster: Fields, geography: Geography) -> list[str]:
    """Returns the lines that name a cluster's place, with its zone or radius if it has one."""
    if cluster["region_wide"] and len(geography) > 1:
        return ["the whole region"]
    lines, details = [named(cluster, geography)], cluster["details"]
    if "zone" in details:
        lines.append(f"(zone {details['zone']})")
    elif details.get("radius") and details.get("centre") in geography.index:
        unit = " km" if details.get("radius_unit") else ""
        reach = _figure(details["radius"])
        if details.get("axis_ratio", 1) > 1:
            reach += f" by {_figure(details['radius'] * details['axis_ratio'])}"
        searched = "" if scored_window(cluster) is None else "searched "
        centre = place_names(geography, [details["centre"]])
        lines.append(f"({searched}{reach}{unit} around {centre})")
    return lines


def _figure(value: float | None) -> str:
    """Formats a number with fewer decimals the larger it is. None stands for infinity."""
    if value is None:
        return "inf"
    if 0 < value < 0.1:
        return f"{value:.2g}"
    decimals = 2 if value < 10 else 1 if value < 100 else 0
    return f"{value:,.{decimals}f}"


def _p_value(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.3f}" if value >= 0.001 else f"{value:.0e}"


def _recurrence_text(days: float | None) -> str:
    if days is None:
        return "-"
    if days < 2 * DAYS_PER_YEAR:
        return plural(days, "day")
    years = days / DAYS_PER_YEAR
    return f"{years:.0f} years" if years < _MAX_YEARS - 1 else ">9999 years"
