"""The settings of the scans of what the cases are like."""

from typing import Literal

from pydantic import Field

from surveil.config.base import Name, Settings


class DensityRatioSettings(Settings):
    tilt: Literal["linear", "quadratic", "linear-log"] = "quadratic"
    """h(x) is x (a shift), x and x² (also the spread), or x and log x (skewed values above 0)."""
    test: Literal["lr", "chi1", "chi2", "score"] | None = None
    """What ranks the windows. By default `score` against the usual cases, and otherwise `lr`."""
    direction: Literal["high", "low", "both"] = "both"
    """Whether to look for a higher mean, a lower one, or any change."""
    min_cases: int = Field(5, ge=1)
    """The fewest cases inside a window, and outside it."""


class CaseScanSettings(Settings):
    comparison: Literal["usual", "all"] = "usual"
    """Case scans compare a window with what is usual there and then, or with all other cases."""
    value_name: Name = "value"
    """What alerts call a case's value, such as `age`."""
    density_ratio: DensityRatioSettings = DensityRatioSettings()
    """The `density-ratio` detector."""
