"""Records how far a Kafka partition has been read, and detects a partition that was recreated."""

import hashlib
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from kafka.errors import OffsetOutOfRangeError


@dataclass(frozen=True)
class OffsetCheckpoint:
    """A checkpoint is the stored position of one partition.

    A recreated topic has the same offsets but other records at them, so the checkpoint also
    identifies the last record read.

    next: the offset to read next.
    last: the offset of the last record read, or -1.
    fingerprint: a digest of that record, or empty.
    """

    next: int = 0
    last: int = -1
    fingerprint: str = ""

    @classmethod
    def after(cls, record: Any) -> "OffsetCheckpoint":
        """Returns the checkpoint that holds once this record has been read."""
        content = repr((record.timestamp, record.key, record.value)).encode()
        digest = hashlib.blake2b(content, digest_size=8).hexdigest()
        return cls(record.offset + 1, record.offset, digest)

    @classmethod
    def parse(cls, text: str) -> "OffsetCheckpoint":
        """Reads a checkpoint from the text that ``str`` gives."""
        following, last, fingerprint = text.split(":")
        return cls(int(following), int(last), fingerprint)

    def __str__(self) -> str:
        return f"{self.next}:{self.last}:{self.fingerprint}"


def recreated_partitions(
    consumer: Any,
    poll: Callable[..., Any],
    checkpoints: Mapping[Any, OffsetCheckpoint],
    ends: Mapping[Any, int],
    timeout: float,
) -> set[Any]:
    """Returns the partitions that end before their checkpoint's record, or have another in its
    place.

    Each checkpoint's last record is fetched again and compared by fingerprint. A record that
    compaction has removed proves nothing, so its partition passes.

    ``ends`` gives the end offset of each of the consumer's partitions. The consumer is moved in all
    of them, so the caller must seek afterwards. ``poll`` is called in place of ``consumer.poll``.
    """
    recreated, unverified, deadline = set(), dict(checkpoints), time.monotonic() + timeout
    # The others wait at their ends. Paused with records in hand, the client may never resume them.
    for partition, end in ends.items():
        consumer.seek(partition, checkpoints[partition].last if partition in checkpoints else end)
    while unverified:
        if time.monotonic() > deadline:
            raise ConnectionError(f"the broker sends nothing for {next(iter(unverified)).topic}.")
        try:
            polled, out_of_range = poll(timeout_ms=100, max_records=100), {}
        except OffsetOutOfRangeError as error:
            polled, out_of_range = {}, error.args[0]
        for partition, checkpoint in list(unverified.items()):
            highwater = consumer.highwater(partition)
            if records := polled.get(partition):
                first = OffsetCheckpoint.after(records[0])
                if first.last == checkpoint.last and first.fingerprint != checkpoint.fingerprint:
                    recreated.add(partition)
            elif partition in out_of_range or (
                highwater is not None and highwater <= checkpoint.last
            ):
                recreated.add(partition)
            elif consumer.position(partition, timeout_ms=1000) == checkpoint.last:
                continue
            consumer.seek(partition, ends[partition])
            del unverified[partition]
    return recreated
