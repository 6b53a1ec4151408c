"""Holds what a user says about a feed: how its files are written, and what their rows mean."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from surveil.domain.geography import Geography
from surveil.domain.periods import Calendar, DateMeaning

DateOrder = Literal["dmy", "mdy", "ymd"]
Layout = Literal["long", "wide"]
ReportKind = Literal["counts", "cases"]
CountMeaning = Literal["total", "cumulative", "year-to-date", "increment"]
Duplicates = Literal["refuse", "sum"]
Absent = Literal["zero", "missing"]


@dataclass(frozen=True)
class TableOptions:
    """How a file is written. An option that is None is inferred from the file.

    columns: maps surveil's name for a column to its header in the file.
    ignore: the headers of columns that are not to be read.
    blank: whether a blank count is zero or missing.
    key: the key under which these options stand in the settings.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: DateOrder | None = None
    sheet: str | None = None
    ignore: tuple[str, ...] = ()
    layout: Layout | None = None
    blank: Absent = "missing"
    key: str = "table"

    def advice(self, message: str) -> str:
        """Rewrites each `table.<option>` in a message to use this file's own settings key."""
        return re.sub(
            r"`table\.(?=columns|encoding|delimiter|decimal|date_order|sheet|ignore)",
            f"`{self.key}.",
            message,
        )


@dataclass(frozen=True)
class FeedRules:
    """How to interpret a stream's rows.

    calendar: the stream's periods. None infers them from the dates, in ``timezone``.
    dates: whether a date names a period's start, its end, or a single day. None means the end under
        a header such as "week ending", and otherwise the start.
    reports: whether a row is a count or a case. None means cases if there is a case id column or no
        count column.
    counts: whether a count is a period's total, a running total, or an increment.
    duplicates: whether different counts for one cell within one file are refused or summed.
    strata: the columns whose values tell apart the parts of one count.
    categories: the categories that a case may have, lowest first. If empty, any is accepted.
    geography: the known locations. None takes every location id as given.
    absent: whether a cell with no report is zero or missing.
    """

    calendar: Calendar | None = None
    timezone: str = "UTC"
    dates: DateMeaning | None = None
    reports: ReportKind | None = None
    counts: CountMeaning = "total"
    duplicates: Duplicates = "refuse"
    strata: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    geography: Geography | None = None
    absent: Absent = "zero"
