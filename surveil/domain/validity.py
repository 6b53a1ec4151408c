"""For how long each version of a report stands."""

from dataclasses import replace

import numpy as np

from surveil.domain.arrays import Bools, Ints
from surveil.domain.geography import SINGLE_SERIES, Geography, loose_form
from surveil.domain.versions import Versions

FOR_EVER = int(np.iinfo(np.int64).max)


def standing_until(versions: Versions, geography: Geography) -> Ints:
    """[N] the instant at which a report that outranks each version became known."""
    if geography is SINGLE_SERIES:
        versions = _in_one_spelling(versions)
    order, group = versions.ranked()
    until = np.empty_like(order)
    until[order] = _outranked_at(versions.known_at[order], group)
    if geography.aliases and versions.reports.kind == "counts":
        _restate(versions, geography, until)
    return until


def columns_of(versions: Versions, geography: Geography) -> Ints:
    """[N] positions in the geography; -1 for a location that has left it."""
    reports = versions.reports
    if geography is SINGLE_SERIES:
        return np.zeros(len(reports), dtype=np.int64)
    columns = [geography.index.get(each, -1) for each in reports.location_ids]
    return np.array(columns, dtype=np.int64)[reports.location]


def under_alias(versions: Versions, geography: Geography) -> Bools:
    """[N] whether each report was made under a former id."""
    reports = versions.reports
    former = [geography.aliases.get(each, each) != each for each in reports.location_ids]
    return np.array(former, dtype=bool)[reports.location]


def _in_one_spelling(versions: Versions) -> Versions:
    """With no table to match them to, 1001 must still revise 01001, and not add to it."""
    reports, first = versions.reports, dict[str, int]()
    same = [first.setdefault(loose_form(each), i) for i, each in enumerate(reports.location_ids)]
    if len(first) == len(same):
        return versions
    return replace(versions, reports=replace(reports, location=np.array(same)[reports.location]))


def _outranked_at(since: Ints, group: Ints) -> Ints:
    """For each version, the earliest ``since`` among the later ones of its group."""
    until = np.full(len(since), FOR_EVER)
    if (revised := np.flatnonzero(np.diff(group) == 0)).size:
        instants, rank = np.unique(since, return_inverse=True)
        # Later groups get higher keys, so a running minimum from the end restarts in each group.
        lowest = np.minimum.accumulate((group * len(instants) + rank)[::-1])[::-1]
        until[revised] = instants[lowest[revised + 1] % len(instants)]
    return until


def _restate(versions: Versions, geography: Geography, until: Ints) -> None:
    """A count under a new id replaces those that former ids gave before that id came into use."""
    reports, made = versions.reports, versions.made_at
    numbers = {location: i for i, location in enumerate(reports.location_ids)}
    for alias, heir in geography.aliases.items():
        # A location that is its own alias has absorbed the others, and was never their sum.
        if alias not in numbers or heir not in numbers or heir in geography.aliases:
            continue
        new = np.flatnonzero(reports.location == numbers[heir])
        in_use = made[new].min(initial=FOR_EVER)
        old = np.flatnonzero(reports.location == numbers[alias])
        rows = np.concatenate([old, new])
        cells = np.column_stack([reports.day[rows], reports.part[rows]])
        cell = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
        restated = np.full(len(rows), FOR_EVER)
        np.minimum.at(restated, cell[len(old) :], versions.known_at[new])
        # A cell goes by its first version, or a repeat of that would count beside the new id's.
        earlier = np.zeros(len(rows), dtype=bool)
        earlier[cell[: len(old)][made[old] < in_use]] = True
        restated[~earlier] = FOR_EVER
        until[old] = np.minimum(until[old], restated[cell[: len(old)]])
