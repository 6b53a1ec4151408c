"""The settings of the scans, and of their zones."""

from typing import Literal

from pydantic import Field

from surveil.config.base import File, Settings


class ZoneSettings(Settings):
    size: int = Field(15, ge=1, le=1000)
    """The most locations in a zone."""


class CountScanSettings(Settings):
    locations: File | None = None
    """A table of locations. Without one, all reports add up to one series."""
    zones: ZoneSettings = ZoneSettings()
    max_duration: int | None = Field(None, ge=1, le=366)
    """The most periods in a cluster: by default 7 days, or 4 longer periods."""
    direction: Literal["high", "low", "both"] = "high"
    """Whether to look for too many cases, too few, or both."""
    min_cases: int = Field(2, ge=1)
    """The fewest cases in a cluster."""
    min_relative_risk: float = Field(1, ge=1)
    """The lowest relative risk of a cluster."""
    max_clusters: int = Field(10, ge=1, le=1000)
    """The most clusters that one detector reports in one scan."""
    replicates: int = Field(999, ge=19, le=999_999)
    """Monte Carlo replicates for a p-value."""
    predictive: bool = True
    """Replicates carry the baseline's uncertainty. With false they use its fitted values."""
