"""Defines the problems with reporting that the data-quality checks find."""

from dataclasses import dataclass
from datetime import date
from typing import Literal, get_args

Check = Literal["stale", "silent", "backlog", "step", "rejects"]
CHECKS: tuple[Check, ...] = get_args(Check)


@dataclass(frozen=True)
class Problem:
    """One check's finding at one location, or in the whole stream if ``location`` is None.

    start, end: the first and last day that the figures cover.
    observed, expected: numbers of cases, or of messages for "rejects". For a backlog, ``expected``
        covers its own periods only, and not the cases missed while the location was silent.
    chance: roughly how probable such figures are when the feed is working.
    share: the location's usual fraction of the stream's cases.
    """

    check: Check
    location: str | None
    start: date
    end: date
    observed: int
    expected: float
    chance: float
    share: float = 1.0
