"""Works out for how long each version of a report is valid, and which location it belongs to."""

from dataclasses import replace

import numpy as np

from surveil.domain.arrays import Bools, Ints
from surveil.domain.geography import SINGLE_SERIES, Geography, loose_form
from surveil.domain.versions import Versions

FOR_EVER = int(np.iinfo(np.int64).max)
"""An instant after all others: the end of a version that nothing has replaced."""


def valid_until(versions: Versions, geography: Geography) -> Ints:
    """Returns the instant at which each version was replaced, or else ``FOR_EVER``, [N].

    A version is replaced when a version of higher precedence becomes known (``Versions.ranked``).
    """
    if geography is SINGLE_SERIES:
        versions = _in_one_spelling(versions)
    order, group = versions.ranked()
    until = np.empty_like(order)
    until[order] = _replaced_at(versions.known_at[order], group)
    if geography.aliases and versions.reports.kind == "counts":
        _restate(versions, geography, until)
    return until


def columns_of(versions: Versions, geography: Geography) -> Ints:
    """Returns each version's position in the geography, [N], or -1 if its location has left."""
    reports = versions.reports
    if geography is SINGLE_SERIES:
        return np.zeros(len(reports), dtype=np.int64)
    columns = [geography.index.get(each, -1) for each in reports.location_ids]
    return np.array(columns, dtype=np.int64)[reports.location]


def under_alias(versions: Versions, geography: Geography) -> Bools:
    """Returns whether each report was made under a former id of its location, [N]."""
    reports = versions.reports
    former = [geography.aliases.get(each, each) != each for each in reports.location_ids]
    return np.array(former, dtype=bool)[reports.location]


def _in_one_spelling(versions: Versions) -> Versions:
    """Gives the same location number to ids that differ only in spelling.

    Even with no table of locations to match them to, a report for 1001 must revise a report for
    01001, and not add to it.
    """
    reports, first = versions.reports, dict[str, int]()
    same = [first.setdefault(loose_form(each), i) for i, each in enumerate(reports.location_ids)]
    if len(first) == len(same):
        return versions
    return replace(versions, reports=replace(reports, location=np.array(same)[reports.location]))


def _replaced_at(since: Ints, group: Ints) -> Ints:
    """Returns, for each version, the earliest ``since`` among the later versions of its group.

    The versions are sorted by group, and by rising precedence within a group.
    """
    until = np.full(len(since), FOR_EVER)
    if (revised := np.flatnonzero(np.diff(group) == 0)).size:
        instants, rank = np.unique(since, return_inverse=True)
        # Later groups get higher keys, so a running minimum from the end restarts in each group.
        lowest = np.minimum.accumulate((group * len(instants) + rank)[::-1])[::-1]
        until[revised] = instants[lowest[revised + 1] % len(instants)]
    return until


def _restate(versions: Versions, geography: Geography, until: Ints) -> None:
    """Shortens ``until``, in place, for the counts that were reported again under a new id.

    A count under a location's new id replaces the counts for the same day and part that its former
    ids gave before the new id came into use.
    """
    reports, made = versions.reports, versions.made_at
    numbers = {location: i for i, location in enumerate(reports.location_ids)}
    for alias, new_id in geography.aliases.items():
        # A location that is its own alias has absorbed the others, and was never their sum.
        if alias not in numbers or new_id not in numbers or new_id in geography.aliases:
            continue
        new = np.flatnonzero(reports.location == numbers[new_id])
        in_use = made[new].min(initial=FOR_EVER)
        old = np.flatnonzero(reports.location == numbers[alias])
        rows = np.concatenate([old, new])
        cells = np.column_stack([reports.day[rows], reports.part[rows]])
        cell = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
        restated = np.full(len(rows), FOR_EVER)
        np.minimum.at(restated, cell[len(old) :], versions.known_at[new])
        # A cell is judged by its first version. Otherwise a later repeat of that version would be
        # counted in addition to the new id's count.
        earlier = np.zeros(len(rows), dtype=bool)
        earlier[cell[: len(old)][made[old] < in_use]] = True
        restated[~earlier] = FOR_EVER
        until[old] = np.minimum(until[old], restated[cell[: len(old)]])
