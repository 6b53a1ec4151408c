"""The settings of one stream, and ``Stream``, which joins them to the contents of its files."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import version
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, create_model

from surveil.config.base import Name, Settings, comma_separated
from surveil.config.baselines import BaselineSettings
from surveil.config.budget import BudgetSettings
from surveil.config.case_scans import CaseScanSettings
from surveil.config.count_scans import CountScanSettings
from surveil.config.detectors import DETECTORS, section
from surveil.config.feeds import FeedSettings
from surveil.config.latent import LatentSettings
from surveil.config.quality import QualitySettings
from surveil.config.schedules import check_schedule
from surveil.domain.arrays import Bools
from surveil.domain.feeds import FeedRules
from surveil.domain.geography import Geography
from surveil.domain.histories import Outbreak, Populations
from surveil.domain.periods import Calendar
from surveil.domain.timeline import Timeline
from surveil.domain.versions import Versions

if TYPE_CHECKING:
    DetectorName = str
else:
    DetectorName = Literal[tuple(DETECTORS)]
_VERSION = version("surveil")
_NO_EFFECT_ON_SCORES = {
    *("alerts_per_year", "budget", "recurrence_days", "p_value", "calibration_years"),
    "strict_budget",
    *("replicates", "predictive", "table", "quiet", "retention_years", "min_rejects"),
}


class _RunSettings(Settings):
    name: Name
    """The stream's name in messages, alerts and metrics."""
    schedule: Annotated[str, AfterValidator(check_schedule)] = "0 7 * * *"
    """When to scan: a cron line, or `every 10m`."""
    lag: int = Field(0, ge=0, le=365)
    """Complete periods to leave out of a scan."""
    detectors: Annotated[
        tuple[DetectorName, ...],
        BeforeValidator(comma_separated, json_schema_input_type=list[DetectorName] | str),
        AfterValidator(lambda names: tuple(dict.fromkeys(names))),
    ] = Field(("negbin-lr", "latent-temporal"), min_length=1)
    """The methods to run."""
    quiet: int | None = Field(None, ge=1, le=366)
    """Periods without a finding that resolve an alert: by default 7 days, 3 weeks or 1 longer."""


def _other_sections() -> dict[str, Any]:
    """Returns a field for each detector's own settings that no topic's class has declared."""
    topics = (BaselineSettings, CaseScanSettings, LatentSettings)
    declared = {key for topic in topics for key in topic.model_fields}
    return {
        section(name): (detector.settings, detector.settings())
        for name, detector in DETECTORS.items()
        if detector.settings and section(name) not in declared
    }


if TYPE_CHECKING:
    _OtherDetectorSettings = Settings
else:
    _OtherDetectorSettings = create_model(
        "_OtherDetectorSettings", __base__=Settings, **_other_sections()
    )


class StreamSettings(
    QualitySettings,
    LatentSettings,
    CaseScanSettings,
    CountScanSettings,
    BaselineSettings,
    BudgetSettings,
    FeedSettings,
    _RunSettings,
    _OtherDetectorSettings,
):
    """A stream's keys are flat. Each base class holds those of one topic."""

    def written(self) -> dict[str, Any]:
        """Returns the settings that differ from their defaults, as a scan records them."""
        return self.model_dump(mode="json", exclude_defaults=True)

    def of_detector(self, name: str) -> Any:
        """Returns a detector's own settings, or None if it has none."""
        return getattr(self, section(name)) if DETECTORS[name].settings else None

    def is_budgeted(self, name: str) -> bool:
        """Whether a detector draws on the budget. Otherwise each of its own alarms is an alert."""
        return getattr(self.of_detector(name), "budgeted", True)

    def watches_total(self, name: str) -> bool:
        """Whether a detector, with these settings, judges only the sum over all locations."""
        detector = DETECTORS[name]
        if detector.windows:
            return self.windows == "temporal"
        return getattr(self.of_detector(name), "over", detector.watches) == "total"


@dataclass(frozen=True, eq=False)
class Stream:
    """A stream's settings, together with what has been read from the files that they name.

    holidays: the ordinals of the days, in ascending order.
    outbreaks: the known outbreaks, which baselines and calibration leave out.
    zone_sets: the named zones, each as columns of the geography.
    """

    settings: StreamSettings
    geography: Geography
    holidays: tuple[int, ...] = ()
    populations: Populations | None = None
    outbreaks: tuple[Outbreak, ...] = ()
    zone_sets: Mapping[str, list[int]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.settings.name

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar.named(self.settings.period, self.settings.timezone)

    @property
    def max_duration(self) -> int:
        """The most periods in a cluster."""
        return self.settings.max_duration or (7 if self.calendar.unit == "day" else 4)

    @property
    def quiet(self) -> int:
        """The number of periods without a finding after which an alert is resolved."""
        return self.settings.quiet or {"day": 7, "week": 3}.get(self.calendar.unit, 1)

    @property
    def periods_a_week(self) -> int:
        """The periods over which weekday effects cancel: 7 for daily counts, and otherwise 1."""
        return 7 if self.calendar.unit == "day" else 1

    @property
    def longest_outbreak(self) -> int:
        """The periods after which a level that stays raised is the usual one: 13 weeks, or two."""
        return max(round(91 / self.calendar.days), 2)

    @property
    def feed_rules(self) -> FeedRules:
        return self.settings.rules(self.geography)

    def timeline(self, versions: Versions) -> Timeline:
        return Timeline(versions, self.feed_rules, self.geography)

    def outbreak_cells(self, first: int, periods: int) -> Bools | None:
        """Returns a mask of the listed outbreaks, [periods, locations], or None without any."""
        if not self.outbreaks:
            return None
        calendar, index = self.calendar, self.geography.index
        cells = np.zeros((periods, len(self.geography)), dtype=bool)
        for outbreak in self.outbreaks:
            start, end = (calendar.period_of(day) - first for day in (outbreak.start, outbreak.end))
            rows = slice(max(start, 0), max(end + 1, 0))
            if outbreak.location is None:
                cells[rows] = True
            elif outbreak.location in index:
                cells[rows, index[outbreak.location]] = True
        return cells

    def due_period(self, now: int) -> int:
        """Returns the last period that a scan at this instant covers."""
        return self.calendar.last_complete(now) - self.settings.lag

    def closes(self, period: int) -> int:
        """Returns the instant at which scheduled scans move on from this period to the next."""
        return self.calendar.end(period + self.settings.lag + 1)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of everything but the reports that can change a score, including the version."""
        geography, populations = self.geography, self.populations
        texts = (
            _VERSION,
            self.settings.model_dump_json(exclude=_NO_EFFECT_ON_SCORES),
            *(
                geography.ids,
                dict(geography.aliases),
                dict(geography.since),
                self.outbreaks,
                dict(self.zone_sets),
            ),
        )
        digest = hashlib.blake2b(repr(texts).encode(), digest_size=16)
        arrays = (geography.coordinates, geography.population, geography.adjacency, self.holidays)
        for array in (*arrays, *((populations.days, populations.values) if populations else ())):
            digest.update(b"-" if array is None else np.asarray(array).tobytes())
        return digest.hexdigest()
