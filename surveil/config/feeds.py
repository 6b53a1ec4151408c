"""The settings that say what a stream's reports mean."""

from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, Field, field_validator, model_validator

from surveil.config.base import Settings, Texts, TimeZone
from surveil.domain.categories import category_key
from surveil.domain.errors import quoted
from surveil.domain.feeds import (
    Absent,
    CountMeaning,
    DateOrder,
    Duplicates,
    FeedRules,
    Layout,
    ReportKind,
    TableOptions,
)
from surveil.domain.geography import SINGLE_SERIES, Geography
from surveil.domain.periods import Calendar, DateMeaning
from surveil.domain.reports import COUNT_MEASURES

OtherFile = Literal["locations", "populations", "outbreaks", "adjacency", "zones"]
MessageField = Literal[
    "stream",
    "location",
    "date",
    "reported_at",
    "count",
    "denominator",
    "expected",
    "case_id",
    "withdrawn",
    "value",
    "category",
    "outcome",
    "lat",
    "lon",
    "x",
    "y",
]


class FormSettings(Settings):
    columns: dict[str, str] = Field(default_factory=dict)
    """The file's header for any of our columns, as in `count: Ill`."""
    ignore: Texts = ()
    """Headers of columns to leave unread, whatever they are called."""
    encoding: str | None = None
    """Such as `cp1250`. By default it is detected."""
    delimiter: str | None = None
    """One character, `tab` or `space`. By default it is detected."""
    decimal: Literal[".", ","] | None = None
    """The decimal sign. By default it is taken from each column."""
    date_order: DateOrder | None = None
    """How to read 03/04/2026. By default, the one order that fits every date."""
    sheet: str | None = None
    """A workbook's sheet. By default, the one that holds a table."""


class TableSettings(FormSettings):
    layout: Layout | None = None
    """`wide` has a column for each date or location. By default it is detected."""
    blank: Absent = "missing"
    """What a count that is empty or a dash is. Pivot tables write their zeros so."""
    locations: FormSettings = FormSettings()
    """How the locations file is written."""
    populations: FormSettings = FormSettings()
    """How the populations file is written."""
    outbreaks: FormSettings = FormSettings()
    """How the file of known outbreaks is written."""
    adjacency: FormSettings = FormSettings()
    """How the file of neighbours is written."""
    zones: FormSettings = FormSettings()
    """How the file of named zones is written."""

    def options(self, file: OtherFile | None = None) -> TableOptions:
        """Those of the stream's reports, or of one of its other files."""
        if file is None:
            return TableOptions(**self.model_dump(exclude=set(get_args(OtherFile))))
        return TableOptions(**getattr(self, file).model_dump(), key=f"table.{file}")


def _known_period(name: str) -> str:
    Calendar.named(name)
    return name


class FeedSettings(Settings):
    period: Annotated[str, AfterValidator(_known_period)]
    """`day`, `week` (ISO), `mmwr-week`, `week-saturday` and the like, `month` or `year`."""
    timezone: TimeZone = "UTC"
    """Where the periods begin at midnight, and the schedule runs."""
    reports: ReportKind | None = None
    """Whether the stream takes counts or single cases. By default its first reports decide."""
    dates: DateMeaning = "start"
    """A count's date is its period's first day, its last, or one of the days that add up."""
    counts: CountMeaning = "total"
    """A count is its period's total so far, a running total, or a change to the period's total."""
    absent: Absent = "zero"
    """What a location and period with no count is."""
    strata: Texts = ()
    """Columns or message fields, such as `age`, that tell apart the parts of one count."""
    duplicates: Duplicates = "refuse"
    """What to do with different counts for one location and date in one file."""
    categories: Texts = ()
    """The categories that a case may have, lowest first. By default any, by their numbers."""
    retention_years: float | None = Field(None, ge=1, le=1000)
    """Reports and scans older than this are deleted from the store. By default none are."""
    table: TableSettings = TableSettings()
    """How the stream's files are written. Its own keys are for counts and cases."""

    @field_validator("strata", "categories")
    @classmethod
    def _each_once(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        """Refuses a list of names with an empty or a repeated one."""
        if "" in names or len(set(map(category_key, names))) < len(names):
            raise ValueError("give each name once, and no empty one. Letter case does not count.")
        return names

    @field_validator("strata")
    @classmethod
    def _not_our_fields(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        """Refuses a name that a report already uses for one of its standard fields."""
        for name in names:
            if name in ("stream", "location", "date", "reported_at", "count", *COUNT_MEASURES):
                raise ValueError(f"{quoted(name)} has a meaning of its own. Leave it out.")
        return names

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        """Refuses settings for counts together with settings for line lists."""
        if self.reports == "cases" and (self.counts != "total" or self.strata):
            raise ValueError("`counts` and `strata` are for counts, but `reports` is cases.")
        if self.reports == "counts" and self.categories:
            raise ValueError("`categories` is for cases, but `reports` is counts.")
        if self.counts == "year-to-date" and self.dates == "day" and "week" in self.period:
            raise ValueError(
                "daily year-to-date totals cannot make the week in which the year turns. "
                "Set `period` to day."
            )
        return self

    def rules(self, geography: Geography) -> FeedRules:
        only_for_counts = self.counts != "total" or self.strata
        return FeedRules(
            calendar=Calendar.named(self.period, self.timezone),
            timezone=self.timezone,
            # Unless the setting is given, a header such as "week ending" speaks for its file.
            dates=self.dates if "dates" in self.model_fields_set else None,
            reports=self.reports or ("counts" if only_for_counts else None),
            counts=self.counts,
            duplicates=self.duplicates,
            strata=tuple(sorted(self.strata)),
            categories=self.categories,
            geography=None if geography is SINGLE_SERIES else geography,
            absent=self.absent,
        )
