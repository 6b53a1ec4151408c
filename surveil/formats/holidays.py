"""Looks up public holidays, given by country, subdivision or date."""

from datetime import date
from functools import lru_cache

from surveil.domain.errors import InputError, quoted

_YEARS = range(1950, 2101)
"""A country's holidays are listed for these years."""


@lru_cache(maxsize=64)
def holiday_days(entries: tuple[str, ...]) -> tuple[int, ...]:
    """Return the sorted day ordinals named by entries such as "DE", "US-NY" and "2026-12-24"."""
    return tuple(sorted({day.toordinal() for entry in entries for day in _dates_of_entry(entry)}))


def _dates_of_entry(entry: str) -> list[date]:
    try:
        if entry[:1].isdigit():
            return [date.fromisoformat(entry)]
        from holidays import country_holidays

        country, _, part = entry.upper().partition("-")
        return list(country_holidays(country, part or None, _YEARS))
    except (ValueError, NotImplementedError, TypeError):
        raise InputError(
            f"holidays: {quoted(entry)} is not known. Give a country such as DE, a subdivision "
            "such as US-NY, or a date such as 2026-12-24."
        ) from None
