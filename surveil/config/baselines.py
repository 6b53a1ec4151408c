"""The settings of a stream's baseline, and of the incumbent methods that bring their own."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from surveil.config.base import File, Settings, Texts

_REGRESSION = ("history", "harmonics")
OPTIONS = {
    "auto": (),
    "share": ("half_life",),
    "seasonal": ("years",),
    "supplied": (),
    "moving-mean": ("history", "guard"),
    "ewma": ("half_life",),
    "holt-winters": ("half_life", "cycle_half_life"),
    "margins": ("history",),
    "poisson-regression": _REGRESSION,
    "negbin-regression": _REGRESSION,
    "shrunken-regression": _REGRESSION,
    "zip": ("history",),
    "shrunken-zip": ("history",),
}
Over = Literal["locations", "total"]


class MethodSettings(Settings):
    name: Literal[tuple(OPTIONS)] = "auto"  # type: ignore[valid-type]
    """The method. `baseline: NAME` is short for this."""
    history: int | None = Field(None, ge=1)
    """The periods to fit."""
    guard: int | None = Field(None, ge=0)
    """The periods to leave out before the scanned ones."""
    half_life: float | None = Field(None, gt=0)
    """The periods in which a count's weight halves."""
    cycle_half_life: float | None = Field(None, gt=0)
    """The cycles in which a seasonal index's weight halves."""
    harmonics: int | None = Field(None, ge=0, le=12)
    """The waves that make the season."""
    years: int | None = Field(None, ge=1, le=7)
    """The earlier years that shape the season."""

    def options(self) -> dict[str, Any]:
        return self.model_dump(exclude={"name"}, exclude_none=True)

    @model_validator(mode="after")
    def _its_own_options(self) -> Self:
        """Refuses an option that the chosen method does not have."""
        taken = OPTIONS[self.name]
        for option in sorted(self.options().keys() - taken):
            raise ValueError(f"{self.name} has no {option}. It takes {', '.join(taken) or 'none'}.")
        return self


class _IncumbentSettings(Settings):
    over: Over = "locations"
    """Judge each location, or the total."""
    budgeted: bool = True
    """Draw on the stream's budget. With false, each of the method's own alarms is an alert."""


class FarringtonSettings(_IncumbentSettings):
    years: int = Field(5, ge=1, le=7)
    """The earlier years to fit."""
    window_weeks: int = Field(3, ge=0, le=20)
    """The weeks on each side of an anniversary."""
    skipped_weeks: int = Field(26, ge=0)
    """The newest weeks, which the fit leaves out."""
    trend: bool = True
    """Fit a trend."""
    alpha: float = Field(0.05, gt=0, lt=0.5)
    """The chance that a usual count exceeds the bound."""
    min_cases: int = Field(5, ge=0)
    """The fewest cases in 4 weeks for an alarm."""


class EarsSettings(_IncumbentSettings):
    variant: Literal["C1", "C2", "C3"] = "C2"
    """Which of the three statistics."""
    history: int = Field(7, ge=3)
    """The periods that give the mean and the standard deviation."""
    alpha: float | None = Field(None, gt=0, lt=0.5)
    """The level of the bound: by default 0.001, and 0.025 for C3."""
    min_deviation: float = Field(0.5, ge=0)
    """A floor on the standard deviation, so that one case after a run of zeros is no alarm."""


def _by_name(value: Any) -> Any:
    return {"name": value} if isinstance(value, str) else value


class BaselineSettings(Settings):
    baseline: Annotated[
        MethodSettings, BeforeValidator(_by_name, json_schema_input_type=MethodSettings | str)
    ] = MethodSettings()
    holidays: Texts = ()
    """Countries (`DE`), their subdivisions (`US-NY`) and single dates."""
    populations: File | None = None
    """A table of `location,date,population`, where populations change."""
    outbreaks: File | None = None
    """A table of `location,start,end`: known outbreaks, left out of baselines and calibration."""
    farrington: FarringtonSettings = FarringtonSettings()
    ears: EarsSettings = EarsSettings()
