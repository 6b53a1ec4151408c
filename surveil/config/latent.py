"""The settings of the latent cluster models."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from surveil.config.base import File, Name, Settings, Texts, comma_separated
from surveil.domain.errors import InputError, quoted
from surveil.domain.geography import Geography

_RANGE = re.compile(r"(\d{1,2})\s*(?:-|–|\.\.)\s*(\d{1,2})", re.ASCII)


def _numbers_of_clusters(value: Any) -> Any:
    if isinstance(value, str) and (span := _RANGE.fullmatch(value.strip())):
        first, last = sorted(map(int, span.groups()))
        return list(range(first, last + 1))
    return [value] if isinstance(value, int) else comma_separated(value)


def _dispersion(value: Any) -> Any:
    """Accepts "auto", "poisson" or a positive number, and refuses anything else."""
    try:
        if value in ("auto", "poisson") or float(value) > 0:
            return value
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{quoted(value)} is no dispersion. Give auto, poisson or a number above 0.")


Clusters = Annotated[
    tuple[Annotated[int, Field(ge=0, le=20)], ...],
    BeforeValidator(_numbers_of_clusters, json_schema_input_type=list[int] | int | str),
    Field(min_length=1),
]
GammaShape = Annotated[float, Field(ge=0.1, le=100)]


class FitSettings(Settings):
    """Of the fit of k clusters. It stands beside the alerts, and never changes one."""

    criterion: Literal["bic", "aic"] = "bic"
    """How the fit chooses among `clusters`."""
    alternative: Literal["dense", "sparse", "two-sided"] | None = None
    """Whether the fit's clusters have more cases, fewer or either: by default as `direction`."""
    background: Literal["auto", "baseline", "expected", "population", "flat"] = "auto"
    """What the fit compares with. `auto` is the baseline; looking back, the next that there is."""
    dispersion: Annotated[Literal["auto", "poisson"] | float, BeforeValidator(_dispersion)] = "auto"
    """The fit's θ in variance = mean + mean²/θ. `auto` is the baseline's, or else estimated."""
    replicates: int = Field(0, ge=0, le=99_999)
    """Whole fits for the fit's Monte Carlo p-value. 0 takes it from χ²."""


class TemporalSettings(FitSettings):
    over: Literal["total", "groups", "locations"] = "total"
    """Watch the total, each of `groups`, or each location."""
    groups: dict[Name, Annotated[Texts, Field(min_length=1)]] = Field(default_factory=dict)
    """Names, each with its location ids: by default the stream's named zones."""
    clusters: Clusters = (1, 2, 3, 4)
    """The numbers of clusters that the fit chooses from, as `2` or `0-4`. `0` is no fit."""
    periods: int | None = Field(None, ge=2, le=100_000)
    """The last periods to fit: by default 6 times `max_duration`, or all when looking back."""
    bounds: Literal["majority", "median", "mean", "mode"] = "majority"
    """A fitted cluster's ends: the periods more likely in it than not, or each end's summary."""
    method: Literal["exact", "mcem"] = "exact"
    """The exact fit, or the papers' Monte Carlo EM."""
    gamma_shapes: Annotated[
        tuple[GammaShape, GammaShape],
        BeforeValidator(comma_separated, json_schema_input_type=list[float] | str),
    ] = (1, 1)
    """The shapes of the gamma waits and lengths, for `mcem`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        """Refuses settings that would have no effect with the chosen method or series."""
        if self.method == "exact" and self.gamma_shapes != (1, 1):
            raise ValueError("the exact fit has no `gamma_shapes`. Set `method` to mcem.")
        if self.groups and self.over != "groups":
            raise ValueError(f"`groups` has no effect with `over: {self.over}`. Set it to groups.")
        return self

    def group_columns(self, geography: Geography) -> dict[str, list[int]]:
        """Each group's positions in the geography."""
        columns = {}
        for name, locations in self.groups.items():
            try:
                columns[name] = sorted({geography.index[geography.match(i)] for i in locations})
            except InputError as error:
                raise InputError(f"latent_temporal.groups, {quoted(name)}: {error}") from None
        return columns


class SpatialSettings(FitSettings):
    shape: Literal["circle", "ellipse"] = "circle"
    """The windows of the search and of the fit. Ellipses take about 19 times as long."""
    max_share: float = Field(0.5, gt=0, le=1)
    """The largest share of the background in one cluster."""
    max_locations: int | None = Field(None, ge=1)
    """The most locations in one cluster: by default 50, or any number when looking back."""
    max_radius: float | None = Field(None, gt=0)
    """The largest radius, in km or in the units of x and y."""
    clusters: Clusters = (1, 2, 3)
    """The numbers of clusters that the fit chooses from, as `2` or `0-3`. `0` is no fit."""
    periods: int | None = Field(None, ge=1, le=100_000)
    """The last periods to fit: by default `max_duration`, or all when looking back."""
    region: Annotated[tuple[tuple[float, float], ...], Field(min_length=2)] | File | None = None
    """Looking back, fit the cases' own points in this GeoJSON file, polygon or pair of corners."""
    grid: int = Field(2500, ge=16, le=40_000)
    """Into about how many cells `region` is cut."""

    def most_locations(self, looking_back: bool) -> int | None:
        """An alert on half the map would swallow every local one."""
        return self.max_locations or (None if looking_back else 50)


class LatentSettings(Settings):
    latent_temporal: TemporalSettings = TemporalSettings()
    latent_spatial: SpatialSettings = SpatialSettings()
