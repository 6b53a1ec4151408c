"""How far a Kafka partition has been read, and whether it is still the same partition."""

import hashlib
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from kafka.errors import OffsetOutOfRangeError


@dataclass(frozen=True)
class OffsetCheckpoint:
    """next: the offset to read. last, fingerprint: of the last record read, or -1 and nothing.

    A topic that is made again has the same offsets, but other records at them.
    """

    next: int = 0
    last: int = -1
    fingerprint: str = ""

    @classmethod
    def after(cls, record: Any) -> "OffsetCheckpoint":
        content = repr((record.timestamp, record.key, record.value)).encode()
        digest = hashlib.blake2b(content, digest_size=8).hexdigest()
        return cls(record.offset + 1, record.offset, digest)

    @classmethod
    def parse(cls, text: str) -> "OffsetCheckpoint":
        following, last, fingerprint = text.split(":")
        return cls(int(following), int(last), fingerprint)

    def __str__(self) -> str:
        return f"{self.next}:{self.last}:{self.fingerprint}"


def replaced(
    consumer: Any,
    poll: Callable[..., Any],
    marks: Mapping[Any, OffsetCheckpoint],
    ends: Mapping[Any, int],
    timeout: float,
) -> set[Any]:
    """The partitions that end before their bookmark's record, or hold another in its place.

    A record that compaction has removed proves nothing, and passes. This moves the consumer in
    all of ``ends``, its partitions. ``poll`` stands for the consumer's own.
    """
    found, waiting, deadline = set(), dict(marks), time.monotonic() + timeout
    # The others wait at their ends. Paused with records in hand, the client may never resume them.
    for partition, end in ends.items():
        consumer.seek(partition, marks[partition].last if partition in marks else end)
    while waiting:
        if time.monotonic() > deadline:
            raise ConnectionError(f"the broker sends nothing for {next(iter(waiting)).topic}.")
        try:
            polled, ended = poll(timeout_ms=100, max_records=100), {}
        except OffsetOutOfRangeError as error:
            polled, ended = {}, error.args[0]
        for partition, mark in list(waiting.items()):
            highwater = consumer.highwater(partition)
            if records := polled.get(partition):
                first = OffsetCheckpoint.after(records[0])
                if first.last == mark.last and first.fingerprint != mark.fingerprint:
                    found.add(partition)
            elif partition in ended or (highwater is not None and highwater <= mark.last):
                found.add(partition)
            elif consumer.position(partition, timeout_ms=1000) == mark.last:
                continue
            consumer.seek(partition, ends[partition])
            del waiting[partition]
    return found
