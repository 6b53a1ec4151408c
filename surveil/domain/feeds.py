"""What a user says about a feed: how its files are written, and what their rows mean."""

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
    """How a file is written. Whatever is None is worked out from the file.

    ``columns`` maps our name for a column to its header in the file. ``key`` is where these
    options stand in the settings.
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
        """A message that names options as `table.…`, with the key that this file's have."""
        return re.sub(
            r"`table\.(?=columns|encoding|delimiter|decimal|date_order|sheet|ignore)",
            f"`{self.key}.",
            message,
        )


@dataclass(frozen=True)
class FeedRules:
    """What a stream's rows mean.

    calendar: None infers the period from the dates, in ``timezone``.
    dates: None means the period's end under a header such as "week ending", else its start.
    reports: None means cases if there is a case id column or no count column.
    strata: the columns whose values tell apart the parts of one count.
    categories: those that a case may have, lowest first; any if there are none.
    geography: None takes every location id as given.
    absent: what a cell with no report is.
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
