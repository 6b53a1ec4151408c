"""Whether counts move, from report to report and date to date, as the rules say they do."""

import numpy as np

from surveil.domain.arrays import Bools, Floats
from surveil.domain.periods import Calendar
from surveil.domain.reports import Reports
from surveil.formats.tables.runs import sort_into_runs
from surveil.formats.tables.table import Table

_EVIDENCE = 10
"""The fewest changes from which to judge how a table's counts move."""


def _rises_and_falls(counts: Floats, follows: Bools) -> tuple[int, int]:
    later, earlier = counts[1:], counts[:-1]
    return int(((later > earlier) & follows).sum()), int(((later < earlier) & follows).sum())


def check_running_totals(table: Table, reports: Reports) -> None:
    """Each fall takes back earlier cases, so counts that are no running totals would vanish."""
    order, _ = sort_into_runs(reports.location, reports.part, reports.day, reports.reported_at)
    counts, days = reports.count[order], reports.day[order]
    same_series = (np.diff(reports.location[order]) == 0) & (np.diff(reports.part[order]) == 0)
    follows = same_series & (np.diff(days) > 0)
    weekly = not (np.diff(days) % 7).any()
    rises, falls = _rises_and_falls(counts, follows)
    if falls >= _EVIDENCE and 2 * falls > rises:
        raise table.origin.error(
            f"the counts fall {falls:,} times from one date to the next and rise {rises:,} times, "
            "so they are not running totals. Set `counts` to total."
        )
    years = Calendar("year").periods_of(days + 3 * weekly)
    turns = follows & (np.diff(years) > 0) & (counts[:-1] >= _EVIDENCE)
    restarts = turns & (2 * counts[1:] < counts[:-1])
    if 2 * restarts.sum() > turns.sum():
        raise table.origin.error(
            "the running totals start again with the new year. Set `counts` to year-to-date."
        )


def check_totals(table: Table, reports: Reports) -> None:
    """Totals mostly rise from version to version, and go both ways from period to period."""
    order, _ = sort_into_runs(reports.location, reports.part, reports.day, reports.reported_at)
    counts = reports.count[order]
    same_series = (np.diff(reports.location[order]) == 0) & (np.diff(reports.part[order]) == 0)
    revised = same_series & (np.diff(reports.day[order]) == 0)
    if revised.any():
        _check_revisions(table, counts, revised)
    latest = np.append(~revised, True)
    rises, falls = _rises_and_falls(counts[latest], same_series[latest[:-1]])
    if rises >= _EVIDENCE and rises >= 15 * falls:
        table.origin.note(
            f"the counts rise {rises:,} times from one date to the next and fall {falls:,} times. "
            "If they are running totals, set `counts` to cumulative."
        )


def _check_revisions(table: Table, counts: Floats, revised: Bools) -> None:
    """``revised`` is [N - 1]: whether the next count replaces this one."""
    later, earlier = counts[1:], counts[:-1]
    fell = revised & (later < earlier)
    # Totals are revised down too, as cases are discarded: by a little, or a few of them to zero.
    if 10 * (earlier - later)[fell].sum() < np.nansum(counts[np.append(~revised, True)]):
        fell &= later > 0
    rises, falls = _rises_and_falls(counts, revised)[0], np.count_nonzero(fell)
    halved = np.count_nonzero(fell & (2 * later <= earlier))
    if falls >= _EVIDENCE and 3 * falls > rises and 4 * halved >= falls:
        raise table.origin.error(
            f"later reports of a count are lower {falls:,} times and higher {rises:,} times, so "
            "the rows look like increments, not totals so far. Set `counts` to increment; if they "
            "are totals, keep only the last report of each."
        )
    table.origin.note(
        "a later report of a location and date replaces the earlier ones. If the rows are "
        "increments, which add up, set `counts` to increment."
    )
