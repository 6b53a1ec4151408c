"""Reads the Kafka input topic, starting from the offsets that the store keeps."""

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
from surveil.ingest.offset_checkpoints import OffsetCheckpoint, recreated_partitions
from surveil.kafka_clients import client_options, connect, partitions_of
from surveil.telemetry import catalogue
from surveil.telemetry.metrics import Metrics

_log = logging.getLogger(__name__)
# The most records in one poll, and so in one transaction.
_MAX_POLL_RECORDS = 10_000
# The wait before a failed commit is tried again, if no new batch prompts a commit sooner.
_COMMIT_RETRY_SECONDS = 10
# Brokers refuse a shorter group session.
_MIN_SESSION_MS = 6000
# The cap on a request's timeout, which otherwise grows with the session.
_MAX_REQUEST_MS = 500_000
# Joining the group may take this many times the longer of `takeover` and `kafka.timeout`.
_JOIN_TIMEOUTS = 4
# The offsets are refreshed at intervals of this many times `kafka.timeout`.
_REFRESH_TIMEOUTS = 2


@dataclass(frozen=True)
class _Incident:
    """An incident is something that happened to the consumer and has yet to reach the metrics.

    ``lost`` is the number of messages that were deleted before they were read.
    """

    kind: Literal["recreated", "trimmed", "rebalanced", "uncommitted"]
    lost: int = 0


class _Rebalanced(Exception):
    """The group has reassigned the partitions, so what was just fetched must be discarded."""


class KafkaSource:
    """This ``Source`` reads the Kafka input topic.

    Without ``takeover`` it reads every partition, whoever else is in the consumer group, because
    its store must see them all. With ``takeover``, for instances that share a store, it reads the
    partitions that the group assigns. ``takeover`` is the seconds after which a silent member's
    partitions go to the other members.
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
        # The end offset that each partition must reach for the source to be caught up.
        self._ends: dict[Any, int] = {}
        # Where the consumer stands in each partition that is assigned to it.
        self._checkpoints: dict[Any, OffsetCheckpoint] = {}
        # Where the consumer stood at the last refresh. The next refresh verifies these records.
        self._to_verify: dict[Any, OffsetCheckpoint] = {}
        # The monotonic time of the next refresh of the offsets. Zero forces one at the next poll.
        self._next_refresh = 0.0
        self._reassigned = False
        self._joining = False
        self.caught_up = False
        self.lag = 0
        self._incidents: list[_Incident] = []
        self._retry_commit_at = math.inf

    def request_catch_up(self) -> None:
        """Makes ``caught_up`` wait for everything that the topic holds at the next poll."""
        self._next_refresh, self.caught_up = 0.0, False

    def needs_fresh_positions(self) -> bool:
        return False

    def poll(self, positions: Mapping[str, str], now: int) -> Batch:
        """Returns the records after ``positions``, so a batch that was not stored comes again."""
        if self._consumer is None:
            self._connect()
        moved = any(
            positions.get(_position_key(p)) != str(checkpoint)
            for p, checkpoint in self._checkpoints.items()
        )
        try:
            if moved or self._reassigned or time.monotonic() >= self._next_refresh:
                self._refresh_offsets(positions)
            # Some brokers answer an empty fetch at once, so an idle poll must not wait.
            polled = self._fetch(timeout_ms=100 if self.lag else 0)
        except OffsetOutOfRangeError:
            polled, self._next_refresh = {}, 0.0
        except _Rebalanced:
            return Batch()
        records = [record for each in polled.values() for record in each]
        batch = self._decode(records, now)
        self._advance(polled)
        checkpoints = {
            _position_key(p): str(checkpoint) for p, checkpoint in self._checkpoints.items()
        }
        batch.positions = {
            s: checkpoint for s, checkpoint in checkpoints.items() if positions.get(s) != checkpoint
        }
        reached = {
            p: self._checkpoints.get(p) or _stored_checkpoint(positions, p) for p in self._ends
        }
        at_end = all(reached[p].next >= end for p, end in self._ends.items())
        self.caught_up |= at_end and len(records) < _MAX_POLL_RECORDS and bool(self._next_refresh)
        return batch

    def acknowledge(self, batch: Batch) -> None:
        """Commits the offsets to Kafka if they have moved, or if a failed commit is due again."""
        if batch.positions or time.monotonic() >= self._retry_commit_at:
            self._retry_commit_at = math.inf
            self._commit()

    def report_metrics(self, metrics: Metrics, clock: Callable[[], int]) -> None:
        """Reports the lag, the partitions and new incidents, and plans a failed commit's retry."""
        metrics.set(catalogue.LAG, self.lag)
        metrics.set(catalogue.PARTITIONS, len(self._checkpoints))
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
        """Commits the offsets to Kafka for tools that show lag. surveil never reads them back."""

        def committed(_: object, answer: object) -> None:
            if isinstance(answer, Exception):
                self._incidents.append(_Incident("uncommitted"))

        offsets = {
            p: OffsetAndMetadata(checkpoint.next, "", -1)
            for p, checkpoint in self._checkpoints.items()
        }
        self._consumer.commit_async(offsets, committed)

    def close(self, metrics: Metrics) -> None:
        """Closes the consumer and the admin client. The next poll connects again."""
        metrics.set(catalogue.PARTITIONS, 0)
        consumer, admin = self._consumer, self._admin
        self._consumer = self._admin = None
        self._ends, self._checkpoints = {}, {}
        self.request_catch_up()
        if admin is not None:
            admin.close()
        if consumer is not None:
            consumer.close(autocommit=False, timeout_ms=1000)

    def _connect(self) -> None:
        """Creates the clients, and the topic if need be. With ``takeover``, subscribes to the
        topic.
        """
        self._admin = connect(KafkaAdminClient, self._options)
        partitions_of(self._admin, self._settings, self._settings.input_topic)
        own: dict[str, Any] = {
            "group_id": self._settings.group_id,
            "enable_auto_commit": False,
            "auto_offset_reset": "none",
            "allow_auto_create_topics": False,
            "isolation_level": "read_committed",
            "max_poll_records": _MAX_POLL_RECORDS,
            "fetch_max_wait_ms": 100,
            "metadata_max_age_ms": 30_000,
            "metrics_enabled": False,
        }
        if self._takeover:
            session = max(_MIN_SESSION_MS, round(self._takeover * 1000))
            own |= {
                "session_timeout_ms": session,
                "heartbeat_interval_ms": session // 10,
                "max_poll_interval_ms": 3 * session,
                # The answer to a request to join may wait for a dead member's session to end.
                "request_timeout_ms": min(
                    session + self._options["request_timeout_ms"], _MAX_REQUEST_MS
                ),
            }
        self._consumer = connect(KafkaConsumer, self._options | own)
        if self._takeover:
            self._consumer.subscribe([self._settings.input_topic], listener=_Listener(self))
            self._joining = True

    def _fetch(self, **limits: int) -> Any:
        """Polls the consumer, and raises _Rebalanced if the group has reassigned the partitions."""
        deadline = time.monotonic() + _JOIN_TIMEOUTS * max(
            self._takeover or 0, self._settings.timeout
        )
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
        """Notes that a rebalance has begun, so that ``_fetch`` polls until it is over."""
        self._joining = True

    def assigned(self, partitions: Sequence[Any]) -> None:
        """Notes new partitions. Fetched records are discarded until the offsets are refreshed."""
        self._joining, self._reassigned = False, True
        for partition in partitions:
            self._consumer.seek(partition, 0)

    def _refresh_offsets(self, positions: Mapping[str, str]) -> None:
        """Finds the partitions and their ends, and seeks the consumer to the stored offsets.

        A partition that was recreated, or trimmed past its checkpoint, is read from its start.
        """
        consumer, topic = self._consumer, self._settings.input_topic
        self._reassigned = False
        numbers = partitions_of(self._admin, self._settings, topic)
        all_partitions = [TopicPartition(topic, number) for number in numbers]
        if not self._takeover and consumer.assignment() != set(all_partitions):
            consumer.assign(all_partitions)
            self.assigned(all_partitions)
            self._reassigned = False
        own = [partition for partition in all_partitions if partition in consumer.assignment()]
        if self._checkpoints and self._checkpoints.keys() != set(own):
            _log.info(
                "now reading %d of the %d partitions of %s", len(own), len(all_partitions), topic
            )
            self._incidents.append(_Incident("rebalanced"))
        timeout = self._options["request_timeout_ms"]
        starts = consumer.beginning_offsets(all_partitions, timeout_ms=timeout)
        ends = consumer.end_offsets(all_partitions, timeout_ms=timeout)
        # A scan may still be waiting for the ends as they were.
        awaited = self._ends if self._next_refresh and not self.caught_up else {}
        self._ends = {
            p: min(end, awaited.get(p, end)) for p, end in ends.items() if end > starts[p]
        }
        checkpoints = {p: _stored_checkpoint(positions, p) for p in own}
        to_verify = {
            p: self._to_verify.get(p, checkpoints[p]) if p in self._checkpoints else checkpoints[p]
            for p in own
        }
        verifiable = {
            p: checkpoint for p, checkpoint in to_verify.items() if checkpoint.last >= starts[p]
        }
        own_ends = {p: ends[p] for p in own}
        recreated = recreated_partitions(
            consumer, self._fetch, verifiable, own_ends, self._settings.timeout
        )
        recreated |= {
            p
            for p, checkpoint in checkpoints.items()
            if checkpoint.last < 0 and checkpoint.next > ends[p]
        }
        for partition, checkpoint in checkpoints.items():
            known = _position_key(partition) in positions
            if partition in recreated or checkpoint.next < starts[partition]:
                checkpoints[partition] = OffsetCheckpoint(starts[partition])
                if known:
                    self._report_reset(
                        partition, checkpoint, starts[partition], partition in recreated
                    )
            consumer.seek(partition, checkpoints[partition].next)
        self._checkpoints = checkpoints
        self._to_verify = {
            p: checkpoint for p, checkpoint in checkpoints.items() if checkpoint.fingerprint
        }
        self._next_refresh = time.monotonic() + _REFRESH_TIMEOUTS * self._settings.timeout
        self.lag = sum(max(0, ends[p] - checkpoint.next) for p, checkpoint in checkpoints.items())

    def _report_reset(
        self, partition: Any, checkpoint: OffsetCheckpoint, start: int, recreated: bool
    ) -> None:
        """Logs and records that a partition is read from ``start`` instead of its checkpoint."""
        fields = {"fields": {"topic": partition.topic, "partition": partition.partition}}
        if recreated:
            self._incidents.append(_Incident("recreated"))
            _log.warning("the topic was made again or cut short; reading all of it", extra=fields)
        else:
            self._incidents.append(_Incident("trimmed", start - checkpoint.next))
            _log.error(
                "offsets %d to %d were deleted before they were read. Send those reports again.",
                *(checkpoint.next, start - 1),
                extra=fields,
            )

    def _advance(self, polled: Mapping[Any, Sequence[Any]]) -> None:
        """Moves the checkpoints past the polled records, and recomputes the lag."""
        self.lag = 0
        for partition, checkpoint in self._checkpoints.items():
            if records := polled.get(partition):
                checkpoint = OffsetCheckpoint.after(records[-1])
                self._to_verify.setdefault(partition, checkpoint)
            # Transaction markers take up offsets too.
            position = self._consumer.position(partition, timeout_ms=1000) or 0
            self._checkpoints[partition] = checkpoint = replace(
                checkpoint, next=max(checkpoint.next, position)
            )
            end = max(self._ends.get(partition, 0), self._consumer.highwater(partition) or 0)
            self.lag += max(0, end - checkpoint.next)

    def _decode(self, records: Sequence[Any], now: int) -> Batch:
        """Decodes records into a batch. A record that crashes the decoder is rejected alone."""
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
    """Passes the consumer group's rebalance callbacks on to the source."""

    def __init__(self, source: KafkaSource) -> None:
        self._source = source

    def on_partitions_revoked(self, revoked: Sequence[Any]) -> None:
        self._source.revoked()

    def on_partitions_assigned(self, assigned: Sequence[Any]) -> None:
        self._source.assigned(assigned)


def _position_key(partition: Any) -> str:
    """Returns the key under which the store keeps this partition's checkpoint."""
    return f"kafka:{partition.topic}:{partition.partition}"


def _stored_checkpoint(positions: Mapping[str, str], partition: Any) -> OffsetCheckpoint:
    text = positions.get(_position_key(partition))
    return OffsetCheckpoint.parse(text) if text else OffsetCheckpoint()
