"""Prints a backtest's result for a terminal."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from surveil.batch.hints import short_history_hint
from surveil.evaluation.backtest import Backtest, Outcome
from surveil.evaluation.busy_streams import Tally
from surveil.evaluation.performance import HEADINGS, Performance
from surveil.evaluation.report import verdict


def print_backtest(
    test: Backtest, outcome: Outcome, rows: Sequence[Performance], busy: Tally | None
) -> None:
    """Prints the events, the verdict, any hints, and a table of how well outbreaks were found."""
    for event in outcome.events:
        summary = "".join(c if c.isprintable() else " " for c in event["summary"])
        print(f"{event['as_of']}  {event['event']:9}  {event['alert_id']}  {summary}")
    print(*([""] if outcome.events else []), *verdict(test, outcome, busy), sep="\n")
    for hint in short_history_hint(test.stream, outcome.scans):
        print(hint)
    if rows:
        table = Table(*HEADINGS, box=box.SIMPLE_HEAD, pad_edge=False)
        for column in table.columns[2:]:
            column.justify = "right"
        for row in rows:
            table.add_row(*row.cells())
        Console(width=100).print(table)
