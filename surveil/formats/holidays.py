"""Public holidays, by country or by date."""

from datetime import date
from functools import lru_cache

from surveil.domain.errors import InputError, quoted

_YEARS = range(1950, 2101)


@lru_cache(maxsize=64)
def holiday_days(entries: tuple[str, ...]) -> tuple[int, ...]:
    """The ordinals of the days that entries such as "DE", "US-NY" and "2026-12-24" name."""
    return tuple(sorted({day.toordinal() for entry in entries for day in _days(entry)}))


def _days(entry: str) -> list[date]:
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
