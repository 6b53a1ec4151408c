"""The settings that say what a stream's reports mean."""

from typing import Annotated

from pydantic import AfterValidator, Field

from surveil.config.base import Settings, TimeZone
from surveil.domain.feeds import Absent, DateOrder, Duplicates, FeedRules, Layout, TableOptions
from surveil.domain.geography import SINGLE_SERIES, Geography
from surveil.domain.periods import Calendar, DateMeaning


class TableSettings(Settings):
    columns: dict[str, str] = Field(default_factory=dict)
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: DateOrder | None = None
    sheet: str | None = None
    layout: Layout | None = None

    def options(self) -> TableOptions:
        return TableOptions(**self.model_dump())


def _known_period(name: str) -> str:
    Calendar.named(name)
    return name


class FeedSettings(Settings):
    period: Annotated[str, AfterValidator(_known_period)]
    timezone: TimeZone = "UTC"
    dates: DateMeaning = "start"
    absent: Absent = "zero"
    duplicates: Duplicates = "refuse"
    table: TableSettings = TableSettings()

    def rules(self, geography: Geography) -> FeedRules:
        return FeedRules(
            calendar=Calendar.named(self.period, self.timezone),
            dates=self.dates,
            reports="counts",
            duplicates=self.duplicates,
            geography=None if geography is SINGLE_SERIES else geography,
            absent=self.absent,
        )
