"""What is wrong with the reporting."""

from dataclasses import dataclass
from datetime import date
from typing import Literal, get_args

Check = Literal["stale", "silent", "backlog", "step", "rejects"]
CHECKS: tuple[Check, ...] = get_args(Check)


@dataclass(frozen=True)
class Problem:
    """One check's finding at one location, or in the whole stream if ``location`` is None.

    start, end: the first and last day that the figures cover.
    observed, expected: cases, or for "rejects" messages. A backlog is set against the cases of
        its own periods, without those that the silence owed.
    chance: roughly how probable it is on a sound feed.
    share: the location's usual part of the stream's cases.
    """

    check: Check
    location: str | None
    start: date
    end: date
    observed: int
    expected: float
    chance: float
    share: float = 1.0
