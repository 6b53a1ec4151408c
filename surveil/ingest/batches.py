"""What a source hands over to be stored in one transaction."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from surveil.domain.arrays import Ints
from surveil.domain.reports import Reports


@dataclass(frozen=True)
class Reject:
    """``cause`` shows no case's id or values. ``stamp`` is the record's own time."""

    origin: dict[str, Any]
    cause: str
    value: bytes = b""
    stream: str | None = None
    stamp: int | None = None

    @classmethod
    def of_record(cls, record: Any, cause: str, stream: str | None, stamp: int) -> "Reject":
        origin = {key: getattr(record, key) for key in ("topic", "partition", "offset")}
        return cls(origin, cause, record.value, stream, stamp)


@dataclass(frozen=True)
class Dispatcher:
    """One stream's reports, from a ``file`` or from ``records``.

    ``stamp``, ``offset`` and ``records`` are [N]. A file has no offsets. ``dropped_at`` is when it
    came into the drop folder, which may be long before it is read.
    """

    stream: str
    reports: Reports
    stamp: Ints | None = None
    offset: Ints | None = None
    records: Sequence[Any] = ()
    file: str | None = None
    dropped_at: int | None = None


@dataclass
class Batch:
    deliveries: list[Dispatcher] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    positions: dict[str, str] = field(default_factory=dict)
    tombstones: int = 0
