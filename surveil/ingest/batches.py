"""What a source hands over to be stored in one transaction."""

from dataclasses import dataclass, field
from typing import Any

from surveil.domain.arrays import Ints
from surveil.domain.reports import Reports


@dataclass(frozen=True)
class Reject:
    origin: dict[str, Any]
    cause: str
    value: bytes = b""


@dataclass(frozen=True)
class Delivery:
    """One stream's reports. ``stamp`` and ``offset`` are [N], and absent for a file."""

    stream: str
    reports: Reports
    stamp: Ints | None = None
    offset: Ints | None = None


@dataclass
class Batch:
    deliveries: list[Delivery] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    positions: dict[str, str] = field(default_factory=dict)
    tombstones: int = 0
