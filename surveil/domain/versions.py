"""Holds every version of every report of one stream, as columns."""

from dataclasses import dataclass, fields, replace

import numpy as np

from surveil.domain.arrays import Bools, Ints
from surveil.domain.reports import COLUMNS, NO_TIME, Reports


@dataclass(frozen=True, eq=False)
class Versions:
    """N reports with their times, in the order of arrival. Every array is [N].

    A report and each of its revisions are separate versions.

    stamp, offset: the Kafka record's timestamp and offset. For a report from a file, a time that
        sets its precedence, and -1.
    received_at: when surveil received the report.
    known_at: when the source knew the report. It is ``NO_TIME`` for history loaded without a report
        time, which counts as known at the end of its period.
    """

    reports: Reports
    stamp: Ints
    offset: Ints
    received_at: Ints
    known_at: Ints

    def __len__(self) -> int:
        return len(self.reports)

    @property
    def made_at(self) -> Ints:
        """Each version's report time, or its record's timestamp if it has no report time."""
        return np.where(self.reports.reported_at == NO_TIME, self.stamp, self.reports.reported_at)

    @classmethod
    def received(
        cls,
        reports: Reports,
        now: int,
        *,
        live: Bools | None = None,
        stamp: Ints | None = None,
        offset: Ints | None = None,
    ) -> "Versions":
        """Builds the versions of reports that arrive at the instant ``now``.

        A report without a report time is known from its ``stamp`` if it is marked ``live``, and is
        otherwise history. No report is known later than ``now``.
        """
        received_at = np.broadcast_to(np.int64(now), len(reports))
        stamp = received_at if stamp is None else stamp
        known_at = reports.reported_at
        if live is not None:
            known_at = np.where((known_at == NO_TIME) & live, stamp, known_at)
        offset = np.broadcast_to(np.int64(-1), len(reports)) if offset is None else offset
        return cls(
            replace(reports, labels={}), stamp, offset, received_at, np.minimum(known_at, now)
        )

    def take(self, rows: Ints | Bools | slice) -> "Versions":
        """Returns the versions in these rows."""
        reports = self.reports.take(rows)
        return Versions(reports, *(getattr(self, name)[rows] for name in _TIME_COLUMNS))

    def followed_by(self, later: "Versions") -> "Versions":
        """Returns these versions and then the ``later`` ones, with ids and categories merged."""
        first, second = self.reports, later.reports
        location_ids, location = _recode(first.location_ids, second.location_ids)
        moved = replace(second, location=location[second.location])
        moved = moved.with_categories(*_recode(first.categories, second.categories))
        reports = replace(
            first,
            location_ids=location_ids,
            categories=moved.categories,
            kind=first.kind if len(first) else second.kind,
            **{c: np.concatenate([getattr(first, c), getattr(moved, c)]) for c in COLUMNS},  # type: ignore[arg-type]
            measures={
                name: np.concatenate(
                    [side.measures.get(name, np.full(len(side), np.nan)) for side in (first, moved)]
                )
                for name in {**first.measures, **moved.measures}
            },
        )
        times = (np.concatenate([getattr(self, c), getattr(later, c)]) for c in _TIME_COLUMNS)
        return Versions(reports, *times)

    def ranked(self) -> tuple[Ints, Ints]:
        """Returns the rows in sorted order, and the group number of each sorted row.

        A group holds the versions that revise one another, with the winning version last. The
        newest report time wins. The record's timestamp stands in for an absent report time and
        breaks ties; then comes its offset, then the order of arrival.
        """
        reports = self.reports
        cell = (reports.day, reports.location) if reports.kind == "counts" else ()
        key = _varying(reports.part, *cell)
        keys = (*_varying(self.offset, self.stamp, self.made_at), *key)
        order = np.lexsort(keys) if keys else np.arange(len(self))
        starts_group = np.zeros(len(order), dtype=bool)
        for column in key:
            starts_group[1:] |= np.diff(column[order]) != 0
        return order, np.cumsum(starts_group)

    def without_overwritten(self) -> "Versions":
        """Drops each of one file's rows that a later row with the same report time replaces."""
        order, group = self.ranked()
        tied = (np.diff(group) == 0) & (np.diff(self.made_at[order]) == 0)
        return self.take(np.delete(np.arange(len(self)), order[:-1][tied])) if tied.any() else self

    def news_in(self, later: "Versions") -> Bools:
        """Returns a mask of the ``later`` versions that differ from the version that they revise.

        A version that revises nothing counts as different.
        """
        both = self.followed_by(later)
        order, group = both.ranked()
        reports = both.reports
        same = np.diff(group) == 0
        for column in (*(getattr(reports, c) for c in COLUMNS), *reports.measures.values()):
            before, after = column[order[:-1]], column[order[1:]]
            same &= (before == after) | ((before != before) & (after != after))
        news = np.ones(len(both), dtype=bool)
        news[order[1:][same]] = False
        return news[len(self) :]


_TIME_COLUMNS = tuple(field.name for field in fields(Versions))[1:]


def _varying(*keys: Ints) -> list[Ints]:
    """Returns the sort keys that are not constant, since only those affect the order."""
    return [key for key in keys if len(key) and key.min() != key.max()]


def _recode(known: tuple[str, ...], more: tuple[str, ...]) -> tuple[tuple[str, ...], Ints]:
    """Merges two lists of texts, and returns the result with the position of each of ``more``."""
    texts = tuple(dict.fromkeys((*known, *more)))
    position = {text: i for i, text in enumerate(texts)}
    return texts, np.array([position[text] for text in more], dtype=np.int64)
