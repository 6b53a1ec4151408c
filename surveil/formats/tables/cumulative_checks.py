"""Checks that counts change over dates and revisions as the ``counts`` setting implies."""

from dataclasses import dataclass

import numpy as np

from surveil.domain.arrays import Bools, Floats
from surveil.domain.periods import Calendar
from surveil.domain.reports import Reports
from surveil.formats.tables.runs import sort_into_runs
from surveil.formats.tables.table import Table


@dataclass(frozen=True)
class _TrendPolicy:
    """Holds the thresholds that tell totals, running totals and increments apart."""

    min_changes: int = 10
    """Fewer rises or falls than this are too few to judge from."""
    cumulative_rises_per_fall: int = 2
    """Counts with fewer rises for each fall are not running totals."""
    min_year_end_count: int = 10
    """A running total must reach this count for its turn of the year to be examined."""
    large_drop_factor: int = 2
    """A count that shrinks by this factor has restarted, or is no ordinary revision."""
    suspicious_rises_per_fall: int = 15
    """Totals with this many rises for each fall may be running totals."""
    small_loss_one_in: int = 10
    """Downward revisions are small if they remove under one case in this many."""
    revision_rises_per_fall: int = 3
    """Revisions with fewer rises for each fall may be increments."""
    large_drops_one_in: int = 4
    """Such revisions are refused if at least one fall in this many is a large drop."""


_POLICY = _TrendPolicy()


def _rises_and_falls(counts: Floats, follows: Bools) -> tuple[int, int]:
    """Count the rises and falls between neighbouring counts, where ``follows`` [N - 1] is true."""
    later, earlier = counts[1:], counts[:-1]
    return int(((later > earlier) & follows).sum()), int(((later < earlier) & follows).sum())


def check_running_totals(table: Table, reports: Reports) -> None:
    """Refuse cumulative counts that fall often, or that mostly restart with the new year.

    Each fall in a running total takes back earlier cases, so counts wrongly declared cumulative
    would vanish.
    """
    order, _ = sort_into_runs(reports.location, reports.part, reports.day, reports.reported_at)
    counts, days = reports.count[order], reports.day[order]
    same_series = (np.diff(reports.location[order]) == 0) & (np.diff(reports.part[order]) == 0)
    follows = same_series & (np.diff(days) > 0)
    weekly = not (np.diff(days) % 7).any()
    rises, falls = _rises_and_falls(counts, follows)
    if falls >= _POLICY.min_changes and _POLICY.cumulative_rises_per_fall * falls > rises:
        raise table.origin.error(
            f"the counts fall {falls:,} times from one date to the next and rise {rises:,} times, "
            "so they are not running totals. Set `counts` to total."
        )
    # A week belongs to the year of its middle day.
    years = Calendar("year").periods_of(days + (3 if weekly else 0))
    year_ends = follows & (np.diff(years) > 0) & (counts[:-1] >= _POLICY.min_year_end_count)
    restarts = year_ends & (_POLICY.large_drop_factor * counts[1:] < counts[:-1])
    if 2 * restarts.sum() > year_ends.sum():
        raise table.origin.error(
            "the running totals start again with the new year. Set `counts` to year-to-date."
        )


def check_totals(table: Table, reports: Reports) -> None:
    """Check that counts declared as period totals are neither increments nor running totals.

    True totals mostly rise from one revision to the next, and go both ways from period to period.
    """
    order, _ = sort_into_runs(reports.location, reports.part, reports.day, reports.reported_at)
    counts = reports.count[order]
    same_series = (np.diff(reports.location[order]) == 0) & (np.diff(reports.part[order]) == 0)
    revised = same_series & (np.diff(reports.day[order]) == 0)
    if revised.any():
        _check_revisions(table, counts, revised)
    latest = np.append(~revised, True)
    rises, falls = _rises_and_falls(counts[latest], same_series[latest[:-1]])
    if rises >= _POLICY.min_changes and rises >= _POLICY.suspicious_rises_per_fall * falls:
        table.origin.note(
            f"the counts rise {rises:,} times from one date to the next and fall {falls:,} times. "
            "If they are running totals, set `counts` to cumulative."
        )


def _check_revisions(table: Table, counts: Floats, revised: Bools) -> None:
    """Refuse revisions that look like increments; otherwise note that later reports replace.

    ``revised`` is [N - 1]: whether each count is replaced by the next.
    """
    later, earlier = counts[1:], counts[:-1]
    fell = revised & (later < earlier)
    # Totals are revised down too, as cases are discarded: by a little, or a few of them to zero.
    lost = (earlier - later)[fell].sum()
    if _POLICY.small_loss_one_in * lost < np.nansum(counts[np.append(~revised, True)]):
        fell &= later > 0
    rises, _ = _rises_and_falls(counts, revised)
    falls = np.count_nonzero(fell)
    halved = np.count_nonzero(fell & (_POLICY.large_drop_factor * later <= earlier))
    if (
        falls >= _POLICY.min_changes
        and _POLICY.revision_rises_per_fall * falls > rises
        and _POLICY.large_drops_one_in * halved >= falls
    ):
        raise table.origin.error(
            f"later reports of a count are lower {falls:,} times and higher {rises:,} times, so "
            "the rows look like increments, not totals so far. Set `counts` to increment; if they "
            "are totals, keep only the last report of each."
        )
    table.origin.note(
        "a later report of a location and date replaces the earlier ones. If the rows are "
        "increments, which add up, set `counts` to increment."
    )
