"""Reads the input topic from the offsets in the store."""

import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from kafka import (
    ConsumerRebalanceListener,
    KafkaAdminClient,
    KafkaConsumer,
    OffsetAndMetadata,
    TopicPartition,
)
from kafka.errors import OffsetOutOfRangeError

from surveil.config.service import KafkaSettings
from surveil.config.streams import Stream
from surveil.domain.periods import SECOND
from surveil.ingest.batches import Batch, Reject
from surveil.ingest.messages import read_records, stamp_of
from surveil.ingest.offset_checkpoints import OffsetCheckpoint, replaced
from surveil.kafka_clients import client_options, connect, partitions_of
from surveil.telemetry import catalogue
from surveil.telemetry.metrics import Metrics

_log = logging.getLogger(__name__)
_BATCH = 10_000
# The wait before a failed commit is tried again, if no new batch prompts a commit sooner.
_COMMIT_RETRY_SECONDS = 10


@dataclass(frozen=True)
class Incident:
    """lost: the messages that were deleted before they were read."""

    kind: Literal["recreated", "trimmed", "rebalanced", "uncommitted"]
    lost: int = 0


class _Rebalanced(Exception):
    pass


class KafkaSource:
    """Alone, it reads every partition, whoever else is in the group: one store must see them all.

    With ``takeover``, the seconds after which a silent member's partitions go to the others, it
    reads those that the group gives it.
    """

    name = "kafka"
    splits_history = True

    def __init__(
        self, settings: KafkaSettings, streams: Mapping[str, Stream], takeover: float | None = None
    ) -> None:
        self._settings, self._streams, self._takeover = settings, streams, takeover
        self._options = client_options(settings)
        self._consumer: Any = None
        self._admin: Any = None
        # The end of every partition at the last look; where the consumer stands in its own; and
        # where it stood at the last look, which the next one verifies.
        self._ends: dict[Any, int] = {}
        self._marks: dict[Any, OffsetCheckpoint] = {}
        self._anchors: dict[Any, OffsetCheckpoint] = {}
        self._next_look, self._reassigned, self._joining = 0.0, False, False
        self.caught_up, self.lag = False, 0
        self._incidents: list[Incident] = []
        self._retry_commit_at = math.inf

    def request_catch_up(self) -> None:
        """Makes ``caught_up`` wait for all that the topic holds at the next poll."""
        self._next_look, self.caught_up = 0.0, False

    def needs_fresh_positions(self) -> bool:
        return False

    def poll(self, positions: Mapping[str, str], now: int) -> Batch:
        """The records that follow these positions, so a batch that was not stored comes again."""
        if self._consumer is None:
            self._connect()
        moved = any(positions.get(_source(p)) != str(mark) for p, mark in self._marks.items())
        try:
            if moved or self._reassigned or time.monotonic() >= self._next_look:
                self._look(positions)
            # Some brokers answer an empty fetch at once, so an idle poll must not wait.
            polled = self._fetch(timeout_ms=100 if self.lag else 0)
        except OffsetOutOfRangeError:
            polled, self._next_look = {}, 0.0
        except _Rebalanced:
            return Batch()
        records = [record for each in polled.values() for record in each]
        batch = self._read(records, now)
        self._advance(polled)
        marks = {_source(p): str(mark) for p, mark in self._marks.items()}
        batch.positions = {s: mark for s, mark in marks.items() if positions.get(s) != mark}
        reached = {p: self._marks.get(p) or _stored(positions, p) for p in self._ends}
        at_end = all(reached[p].next >= end for p, end in self._ends.items())
        self.caught_up |= at_end and len(records) < _BATCH and bool(self._next_look)
        return batch

    def acknowledge(self, batch: Batch) -> None:
        """Commits the offsets to Kafka if they have moved, or if a failed commit is due again."""
        if batch.positions or time.monotonic() >= self._retry_commit_at:
            self._retry_commit_at = math.inf
            self._commit()

    def report_metrics(self, metrics: Metrics, clock: Callable[[], int]) -> None:
        """Reports the lag, the partitions and new incidents, and plans a failed commit's retry."""
        metrics.set(catalogue.LAG, self.lag)
        metrics.set(catalogue.PARTITIONS, len(self._marks))
        while self._incidents:
            incident = self._incidents.pop()
            metrics.count(catalogue.LOST, by=incident.lost)
            if incident.kind == "rebalanced":
                metrics.count(catalogue.REBALANCES)
            elif incident.kind == "uncommitted":
                metrics.count(catalogue.FAILURES, "commit")
                self._retry_commit_at = time.monotonic() + _COMMIT_RETRY_SECONDS
            else:
                metrics.set(catalogue.TOPIC_CHANGED, clock() / SECOND, incident.kind)

    def min_idle_seconds(self, cycle_seconds: float) -> float:
        return 0.0

    def _commit(self) -> None:
        """For lag tools only, once the last batch is stored."""

        def committed(_: object, answer: object) -> None:
            if isinstance(answer, Exception):
                self._incidents.append(Incident("uncommitted"))

        offsets = {p: OffsetAndMetadata(mark.next, "", -1) for p, mark in self._marks.items()}
        self._consumer.commit_async(offsets, committed)

    def close(self, metrics: Metrics) -> None:
        """Closes the consumer and the admin client. The next poll connects again."""
        metrics.set(catalogue.PARTITIONS, 0)
        consumer, admin, self._consumer, self._admin = self._consumer, self._admin, None, None
        self._ends, self._marks = {}, {}
        self.request_catch_up()
        if admin is not None:
            admin.close()
        if consumer is not None:
            consumer.close(autocommit=False, timeout_ms=1000)

    def _connect(self) -> None:
        self._admin = connect(KafkaAdminClient, self._options)
        partitions_of(self._admin, self._settings, self._settings.input_topic)
        own: dict[str, Any] = {
            "group_id": self._settings.group_id,
            "enable_auto_commit": False,
            "auto_offset_reset": "none",
            "allow_auto_create_topics": False,
            "isolation_level": "read_committed",
            "max_poll_records": _BATCH,
            "fetch_max_wait_ms": 100,
            "metadata_max_age_ms": 30_000,
            "metrics_enabled": False,
        }
        if self._takeover:
            # Brokers refuse a session under 6 seconds.
            session = max(6000, round(self._takeover * 1000))
            own |= {
                "session_timeout_ms": session,
                "heartbeat_interval_ms": session // 10,
                "max_poll_interval_ms": 3 * session,
                # The answer to a request to join may wait for a dead member's session to end.
                "request_timeout_ms": min(session + self._options["request_timeout_ms"], 500_000),
            }
        self._consumer = connect(KafkaConsumer, self._options | own)
        if self._takeover:
            self._consumer.subscribe([self._settings.input_topic], listener=_Listener(self))
            self._joining = True

    def _fetch(self, **limits: int) -> Any:
        """A poll, which raises _Rebalanced if the group has dealt the partitions anew."""
        deadline = time.monotonic() + 4 * max(self._takeover or 0, self._settings.timeout)
        try:
            polled = self._consumer.poll(**limits)
            # The client joins once more if it is not within a poll when it is let in.
            while self._joining:
                if time.monotonic() > deadline:
                    raise ConnectionError(f"cannot join the group {self._settings.group_id}.")
                self._consumer.poll(timeout_ms=500)
        except OffsetOutOfRangeError:
            if not self._reassigned:
                raise
        if self._reassigned:
            raise _Rebalanced
        return polled

    def revoked(self) -> None:
        self._joining = True

    def assigned(self, partitions: Sequence[Any]) -> None:
        """What is read is thrown away until the stored offsets have been sought."""
        self._joining, self._reassigned = False, True
        for partition in partitions:
            self._consumer.seek(partition, 0)

    def _look(self, positions: Mapping[str, str]) -> None:
        """Finds the partitions and their ends, and puts the consumer at the stored offsets."""
        consumer, topic, self._reassigned = self._consumer, self._settings.input_topic, False
        numbers = partitions_of(self._admin, self._settings, topic)
        every = [TopicPartition(topic, number) for number in numbers]
        if not self._takeover and consumer.assignment() != set(every):
            consumer.assign(every)
            self.assigned(every)
            self._reassigned = False
        own = [partition for partition in every if partition in consumer.assignment()]
        if self._marks and self._marks.keys() != set(own):
            _log.info("now reading %d of the %d partitions of %s", len(own), len(every), topic)
            self._incidents.append(Incident("rebalanced"))
        timeout = self._options["request_timeout_ms"]
        starts = consumer.beginning_offsets(every, timeout_ms=timeout)
        ends = consumer.end_offsets(every, timeout_ms=timeout)
        # A scan may still be waiting for the ends as they were.
        awaited = self._ends if self._next_look and not self.caught_up else {}
        self._ends = {
            p: min(end, awaited.get(p, end)) for p, end in ends.items() if end > starts[p]
        }
        marks = {p: _stored(positions, p) for p in own}
        anchors = {p: self._anchors.get(p, marks[p]) if p in self._marks else marks[p] for p in own}
        provable = {p: mark for p, mark in anchors.items() if mark.last >= starts[p]}
        own_ends = {p: ends[p] for p in own}
        recreated = replaced(consumer, self._fetch, provable, own_ends, self._settings.timeout)
        recreated |= {p for p, mark in marks.items() if mark.last < 0 and mark.next > ends[p]}
        for partition, mark in marks.items():
            known = _source(partition) in positions
            if partition in recreated or mark.next < starts[partition]:
                marks[partition] = OffsetCheckpoint(starts[partition])
                if known:
                    self._report(partition, mark, starts[partition], partition in recreated)
            consumer.seek(partition, marks[partition].next)
        self._marks = marks
        self._anchors = {p: mark for p, mark in marks.items() if mark.fingerprint}
        self._next_look = time.monotonic() + 2 * self._settings.timeout
        self.lag = sum(max(0, ends[p] - mark.next) for p, mark in marks.items())

    def _report(self, partition: Any, mark: OffsetCheckpoint, start: int, recreated: bool) -> None:
        fields = {"fields": {"topic": partition.topic, "partition": partition.partition}}
        if recreated:
            self._incidents.append(Incident("recreated"))
            _log.warning("the topic was made again or cut short; reading all of it", extra=fields)
        else:
            self._incidents.append(Incident("trimmed", start - mark.next))
            _log.error(
                "offsets %d to %d were deleted before they were read. Send those reports again.",
                *(mark.next, start - 1),
                extra=fields,
            )

    def _advance(self, polled: Mapping[Any, Sequence[Any]]) -> None:
        self.lag = 0
        for partition, mark in self._marks.items():
            if records := polled.get(partition):
                mark = OffsetCheckpoint.after(records[-1])
                self._anchors.setdefault(partition, mark)
            # Transaction markers take up offsets too.
            position = self._consumer.position(partition, timeout_ms=1000) or 0
            self._marks[partition] = mark = replace(mark, next=max(mark.next, position))
            end = max(self._ends.get(partition, 0), self._consumer.highwater(partition) or 0)
            self.lag += max(0, end - mark.next)

    def _read(self, records: Sequence[Any], now: int) -> Batch:
        """A record that makes the reader itself fail is rejected too, and blocks nothing."""
        try:
            return read_records(records, self._streams, self._settings.fields, now)
        except Exception:
            _log.exception("a message could not be read")
        readable, rejects = [], []
        for record in records:
            try:
                read_records([record], self._streams, self._settings.fields, now)
                readable.append(record)
            except Exception as error:
                cause = f"reading it failed with {type(error).__name__}, which is a bug in surveil."
                rejects.append(Reject.of_record(record, cause, None, stamp_of(record, now)))
        batch = read_records(readable, self._streams, self._settings.fields, now)
        batch.rejects += rejects
        return batch


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, source: KafkaSource) -> None:
        self._source = source

    def on_partitions_revoked(self, revoked: Sequence[Any]) -> None:
        self._source.revoked()

    def on_partitions_assigned(self, assigned: Sequence[Any]) -> None:
        self._source.assigned(assigned)


def _source(partition: Any) -> str:
    return f"kafka:{partition.topic}:{partition.partition}"


def _stored(positions: Mapping[str, str], partition: Any) -> OffsetCheckpoint:
    text = positions.get(_source(partition))
    return OffsetCheckpoint.parse(text) if text else OffsetCheckpoint()
