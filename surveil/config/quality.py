"""The settings of the data-quality checks and of the correction for reporting delay."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from surveil.config.base import Settings, comma_separated
from surveil.domain.problems import CHECKS, Check


class QualitySettings(Settings):
    delay: Literal["learn", "ignore"] = "learn"
    """Whether to learn the reporting delay, or to take every period as complete."""
    max_delay: int | None = Field(None, ge=1, le=120)
    """Periods after which a count is final: by default 28 days, 12 weeks, 6 months or 2 years."""
    min_completeness: float = Field(0.1, ge=0.01, le=1)
    """A period is left out of the scan until this part of its cases should have arrived."""
    quality_checks: Annotated[
        tuple[Check, ...],
        BeforeValidator(comma_separated, json_schema_input_type=list[Check] | str),
    ] = CHECKS
    """The data-quality checks to run. One that is not listed neither alerts nor hides a count."""
    stale_after: int | None = Field(None, ge=1, le=366)
    """Periods without any report that make the stream stale. By default its history decides."""
    step_after: int | None = Field(None, ge=3, le=366)
    """Periods that a new level must last to be a step: 91 days, 13 weeks, 6 months or 3 years."""
    min_rejects: int = Field(10, ge=1)
    """The fewest rejected messages in 24 hours that can be a surge."""
