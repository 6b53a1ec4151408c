"""Kafka clients, and the source that reads from the stored offsets."""

import ssl
import time
from collections.abc import Iterable, Mapping
from typing import Any

from kafka import KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition

from surveil.config.service import KafkaSettings
from surveil.config.streams import Stream
from surveil.domain.errors import InputError
from surveil.ingest.batches import Batch
from surveil.ingest.messages import read_records

_REFRESH_SECONDS = 30


def client_options(settings: KafkaSettings) -> dict[str, Any]:
    options = {"bootstrap_servers": list(settings.bootstrap_servers), "bootstrap_timeout_ms": 5000}
    protocol = "PLAINTEXT"
    if tls := settings.tls:
        try:
            context = ssl.create_default_context(cafile=tls.ca_file)
            if tls.cert_file:
                password = tls.key_password.get_secret_value() if tls.key_password else ""
                context.load_cert_chain(tls.cert_file, tls.key_file, password)
        except OSError as error:
            raise InputError(f"kafka.tls: cannot load the certificates: {error}.") from None
        context.check_hostname = tls.check_hostname
        options |= {"ssl_context": context, "ssl_check_hostname": tls.check_hostname}
        protocol = "SSL"
    if sasl := settings.sasl:
        options |= {"sasl_mechanism": sasl.mechanism, "sasl_plain_username": sasl.username}
        options["sasl_plain_password"] = sasl.password.get_secret_value()
        protocol = f"SASL_{protocol}"
    return options | {"security_protocol": protocol}


class Publisher:
    def __init__(self, settings: KafkaSettings, topic: str) -> None:
        self._options, self._topic = client_options(settings), topic
        self._producer: Any = None

    def send(self, messages: Iterable[tuple[str, bytes]]) -> None:
        """Returns once the broker has every message, or raises."""
        self._producer = self._producer or KafkaProducer(
            linger_ms=5, max_block_ms=10_000, **self._options
        )
        sent = [self._producer.send(self._topic, body, key.encode()) for key, body in messages]
        for future in sent:
            future.get(timeout=130)

    def close(self) -> None:
        if self._producer is not None:
            self._producer.close(timeout=2)


class KafkaSource:
    """Reads every partition, since one store must see them all. The group is for lag tools."""

    def __init__(self, settings: KafkaSettings, streams: Mapping[str, Stream]) -> None:
        self._settings, self._streams, self._options = settings, streams, client_options(settings)
        self._consumer: Any = None
        self._ends: dict[Any, int] = {}
        self._refreshed = 0.0
        self.caught_up, self.lag = False, 0

    def look_again(self) -> None:
        """Makes ``caught_up`` wait for all that the topic holds at the next poll."""
        self._refreshed, self.caught_up = 0.0, False

    def poll(self, positions: Mapping[str, str], now: int) -> Batch:
        self._consumer = consumer = self._consumer or KafkaConsumer(
            group_id=self._settings.group_id,
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            max_poll_records=10_000,
            fetch_max_wait_ms=100,
            metrics_enabled=False,
            **self._options,
        )
        if not self._refreshed or time.monotonic() - self._refreshed > _REFRESH_SECONDS:
            self._refresh(positions)
        polled = consumer.poll(timeout_ms=100)
        records = (record for records in polled.values() for record in records)
        batch = read_records(records, self._streams, self._settings.fields, now)
        batch.positions = {_source(p): str(records[-1].offset + 1) for p, records in polled.items()}
        self.lag = sum(
            max(
                0,
                max(end, consumer.highwater(p) or 0) - (consumer.position(p, timeout_ms=2000) or 0),
            )
            for p, end in self._ends.items()
        )
        self.caught_up = self.caught_up or not self.lag
        return batch

    def commit(self, positions: Mapping[str, str]) -> None:
        stored = {p: int(positions[_source(p)]) for p in self._ends if _source(p) in positions}
        self._consumer.commit_async({p: OffsetAndMetadata(n, "", -1) for p, n in stored.items()})

    def close(self) -> None:
        """The next poll starts again from the stored offsets."""
        consumer, self._consumer, self._ends = self._consumer, None, {}
        self.look_again()
        if consumer is not None:
            consumer.close(autocommit=False, timeout_ms=2000)

    def _refresh(self, positions: Mapping[str, str]) -> None:
        consumer, topic = self._consumer, self._settings.input_topic
        partitions = {TopicPartition(topic, n) for n in consumer.partitions_for_topic(topic) or ()}
        if not partitions:
            raise ConnectionError(f"the topic {topic} does not exist yet")
        if partitions != set(self._ends):
            consumer.assign(list(partitions))
            for partition in partitions:
                consumer.seek(partition, int(positions.get(_source(partition), 0)))
        self._ends = consumer.end_offsets(list(partitions), timeout_ms=5000)
        self._refreshed = time.monotonic()


def _source(partition: Any) -> str:
    return f"kafka:{partition.topic}:{partition.partition}"
