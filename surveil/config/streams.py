"""The settings of one stream, and the stream that they make with its files."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from surveil.config.base import File, Name, Settings, TimeZone, comma_separated
from surveil.config.schedules import check_schedule
from surveil.domain.feeds import DateOrder, Duplicates, FeedRules, Layout, TableOptions
from surveil.domain.geography import SINGLE_SERIES, Geography
from surveil.domain.periods import Calendar, DateMeaning

DetectorName = Literal["poisson", "negbin", "latent-temporal"]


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


class ZoneSettings(Settings):
    size: int = Field(15, ge=1, le=1000)


def _known_period(name: str) -> str:
    Calendar.named(name)
    return name


class StreamSettings(Settings):
    name: Name
    period: Annotated[str, AfterValidator(_known_period)]
    timezone: TimeZone = "UTC"
    dates: DateMeaning = "start"
    absent: Literal["zero", "missing"] = "zero"
    duplicates: Duplicates = "refuse"
    locations: File | None = None
    table: TableSettings = TableSettings()
    schedule: Annotated[str, AfterValidator(check_schedule)] = "0 7 * * *"
    lag: int = Field(0, ge=0, le=365)
    alerts_per_year: float = Field(4, gt=0)
    detectors: Annotated[tuple[DetectorName, ...], BeforeValidator(comma_separated)] = Field(
        ("negbin", "latent-temporal"), min_length=1
    )
    baseline: Literal["auto", "share", "seasonal", "supplied"] = "auto"
    zones: ZoneSettings = ZoneSettings()
    max_duration: int | None = Field(None, ge=1, le=366)
    replicates: int = Field(999, ge=19, le=999_999)
    min_cases: int = Field(2, ge=1)


@dataclass(frozen=True, eq=False)
class Stream:
    settings: StreamSettings
    geography: Geography

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def calendar(self) -> Calendar:
        return Calendar.named(self.settings.period, self.settings.timezone)

    @property
    def absent(self) -> float:
        """The count of a cell that has no report."""
        return 0.0 if self.settings.absent == "zero" else float("nan")

    @property
    def max_duration(self) -> int:
        return self.settings.max_duration or (7 if self.calendar.unit == "day" else 4)

    @property
    def feed_rules(self) -> FeedRules:
        return FeedRules(
            calendar=self.calendar,
            dates=self.settings.dates,
            reports="counts",
            duplicates=self.settings.duplicates,
            geography=None if self.geography is SINGLE_SERIES else self.geography,
        )

    def due_period(self, now: int) -> int:
        """The period that a scan at this instant ends with."""
        return self.calendar.last_complete(now) - self.settings.lag
