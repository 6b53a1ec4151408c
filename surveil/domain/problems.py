"""What is wrong with the reporting."""

from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class Problem:
    check: str
    locations: tuple[str, ...]
    start: date
    end: date
    summary: str
