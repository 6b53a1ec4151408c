"""Defines the batch, which a source hands over to be stored in one transaction."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from surveil.domain.arrays import Ints
from surveil.domain.reports import Reports


@dataclass(frozen=True)
class Reject:
    """A reject is a message or a file that surveil refused, with the reason.

    origin: the record's topic, partition and offset, or the file's name.
    cause: the reason in words, which never shows a case's id or values.
    value: the message's bytes. It is empty for a file.
    stamp: the record's own time, in microseconds.
    """

    origin: dict[str, Any]
    cause: str
    value: bytes = b""
    stream: str | None = None
    stamp: int | None = None

    @classmethod
    def of_record(cls, record: Any, cause: str, stream: str | None, stamp: int) -> "Reject":
        """Builds the reject for a Kafka record."""
        origin = {key: getattr(record, key) for key in ("topic", "partition", "offset")}
        return cls(origin, cause, record.value, stream, stamp)


@dataclass(frozen=True)
class ReportGroup:
    """This group of reports belongs to one stream, and comes from a ``file`` or from ``records``.

    stamp: [N] each report's time, which ranks it against other versions of the same report.
    offset: [N] each report's Kafka offset. A file has no offsets.
    records: [N] the Kafka records, kept so that a report can still be rejected later.
    dropped_at: when the file came into the drop folder, which may be long before it is read.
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
    """A batch holds the result of one poll of a source, and is stored in one transaction.

    deliveries: the accepted reports, grouped by stream and kind.
    positions: the source's positions that this batch advances, with their new values.
    tombstones: the number of Kafka records without a value, which are only counted.
    """

    deliveries: list[ReportGroup] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    positions: dict[str, str] = field(default_factory=dict)
    tombstones: int = 0
