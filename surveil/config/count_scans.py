"""The settings of the scans, and of the places that they search."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from surveil.config.base import File, Settings
from surveil.config.detectors import DETECTORS
from surveil.config.zones import Shape, ZoneSettings


def _by_shape(value: Any) -> Any:
    if isinstance(value, dict) and "name" in value:
        # What `--set zones=circle --set zones.size=9` comes to.
        return {"shape" if key == "name" else key: inner for key, inner in value.items()}
    return {"shape": value} if isinstance(value, str) else value


class CountScanSettings(Settings):
    locations: File | None = None
    """A table of locations. Without it or `shapes`, all reports add up to one series."""
    coordinates: Literal["degrees", "plane"] | None = None
    """What a SaTScan .geo file holds. By default degrees, if its numbers can be."""
    shapes: File | None = None
    """GeoJSON outlines of the locations: for maps, flexible zones, and missing coordinates."""
    shape_id: str | None = None
    """The features' property that holds the location. By default, the one that fits best."""
    adjacency: File | None = None
    """A table of `location,neighbour`, for flexible zones."""
    zones: Annotated[
        ZoneSettings, BeforeValidator(_by_shape, json_schema_input_type=ZoneSettings | Shape)
    ] = ZoneSettings()
    """The sets of locations that a scan tries. `zones: SHAPE` is short for `zones.shape`."""
    windows: Literal["space-time", "spatial", "temporal"] = "space-time"
    """Whether the count scans vary both the zone and the duration, or only one of them."""
    max_duration: int | None = Field(None, ge=1, le=366)
    """The most periods in a cluster: by default 7 days, or 4 longer periods."""
    min_duration: int = Field(1, ge=1, le=366)
    """The fewest periods in a cluster of a count scan."""
    study_period: int | None = Field(None, ge=1, le=100_000)
    """The periods that `population` and `permutation` compare: a year, and at least 36."""
    adjust_for_weekday: bool = False
    """On daily counts, `permutation` allows for weekday by location, `population` for weekday."""
    complete_data: bool = False
    """`zip` uses Kjellson's complete-data ratio in place of the observed-data one."""
    direction: Literal["high", "low", "both"] = "high"
    """Whether to look for too many cases, too few, or both."""
    min_cases: int = Field(2, ge=1)
    """The fewest cases in a cluster."""
    min_relative_risk: float = Field(1, ge=1)
    """The lowest relative risk of a cluster."""
    max_clusters: int = Field(10, ge=1, le=1000)
    """The most clusters that one detector reports in one scan."""
    secondary: Literal["disjoint", "centres"] = "disjoint"
    """Further clusters are the best windows left, or as in SaTScan each centre's best only."""
    replicates: int = Field(999, ge=19, le=999_999)
    """Monte Carlo replicates for a p-value."""
    predictive: bool = True
    """Replicates carry the baseline's uncertainty. With false they use its fitted values."""

    @model_validator(mode="after")
    def _suits_the_detectors(self) -> Self:
        """Refuses settings that one of the chosen detectors cannot honour."""
        detectors = {name: DETECTORS[name] for name in getattr(self, "detectors", ())}
        for name, detector in detectors.items():
            if detector.high_only and self.direction != "high":
                raise ValueError(
                    f"`direction` is {self.direction}, but {name} finds high counts only. "
                    "Choose another detector, such as negbin."
                )
        for name, detector in detectors.items():
            if detector.windows and self.windows not in detector.windows:
                raise ValueError(
                    f"`windows` is {self.windows}, but {name} adjusts for all that is purely "
                    f"{self.windows}. Choose another detector, such as population."
                )
        if self.shape_id and not (self.shapes or self.locations):
            raise ValueError("`shape_id` names a property of the `shapes`. Give those too.")
        return self
