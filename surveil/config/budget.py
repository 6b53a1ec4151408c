"""The settings that say when a cluster is an alert."""

from collections import Counter
from collections.abc import Mapping
from typing import Self, TypeVar

from pydantic import Field, model_validator

from surveil.config.base import Name, Settings
from surveil.domain.errors import quoted


class BudgetSettings(Settings):
    alerts_per_year: float = Field(4, gt=0, le=10_000)
    """How many cluster alerts a year noise may cost. Plain outbreaks come on top of them."""
    strict_budget: bool = False
    """Plain outbreaks count against the budget too, so that only the highest-ranking ones alert."""
    budget: Name | None = None
    """One of `budgets`, to share with other streams in place of `alerts_per_year`."""
    recurrence_days: float | None = Field(None, gt=0)
    """In place of a budget: alert from this recurrence interval, by the model alone."""
    p_value: float | None = Field(None, gt=0, lt=1)
    """In place of a budget: alert up to this p-value, by the model alone."""
    calibration_years: float = Field(3, ge=0, le=50)
    """The years of past scans that a score is judged against, and at least 36 periods. 0 is off."""

    @model_validator(mode="after")
    def _one_threshold(self) -> Self:
        """Refuses more than one way of setting the alert threshold."""
        keys = ("alerts_per_year", "budget", "recurrence_days", "p_value")
        given = [k for k in keys if k in self.model_fields_set and getattr(self, k) is not None]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} each set the threshold. Keep one.")
        return self


Budgeted = TypeVar("Budgeted", bound=BudgetSettings)


def spread_budgets(
    budgets: Mapping[str, float], streams: tuple[Budgeted, ...]
) -> tuple[Budgeted, ...]:
    """Gives each stream that names a budget an equal part of it, as its ``alerts_per_year``."""
    sharing = Counter(stream.budget for stream in streams if stream.budget is not None)
    for name in sorted(sharing.keys() - budgets.keys()):
        raise ValueError(f"the budget {quoted(name)} is not in `budgets`. Add it there.")
    parts = {name: budgets[name] / number for name, number in sharing.items()}
    return tuple(
        stream.model_copy(update={"alerts_per_year": parts[stream.budget], "budget": None})
        if stream.budget
        else stream
        for stream in streams
    )
