"""Connects Kafka clients, finds or creates topics, and publishes messages."""

import logging
import ssl
import time
from collections import deque
from collections.abc import Iterable
from contextlib import closing
from typing import Any

from kafka import KafkaAdminClient, KafkaProducer, errors
from kafka.net.compat import KafkaNetClient

from surveil.config.service import KafkaSettings
from surveil.domain.errors import InputError

_log = logging.getLogger(__name__)
# With more messages than this unconfirmed, a publisher waits for the oldest before it goes on.
_MAX_UNCONFIRMED = 10_000
# In multiples of `kafka.timeout`: how long the producer tries to deliver a message, and how long a
# publisher waits for the outcome.
_DELIVERY_TIMEOUTS = 3
_ACK_TIMEOUTS = 4


def client_options(settings: KafkaSettings) -> dict[str, Any]:
    """Returns the options that all Kafka clients share: servers, timeouts, TLS and SASL."""
    options: dict[str, Any] = {
        "bootstrap_servers": list(settings.bootstrap_servers),
        "client_id": "surveil",
        "bootstrap_timeout_ms": round(settings.timeout * 1000),
        "request_timeout_ms": round(settings.timeout * 1000),
        "reconnect_backoff_max_ms": 2000,
    }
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


def connect(kind: Any, options: dict[str, Any]) -> Any:
    """Returns a connected client of the class ``kind``: a consumer, producer or admin client.

    A client that cannot connect raises ConnectionError, and leaves no thread behind.
    """
    networks = []

    def network(**configuration: Any) -> Any:
        networks.append(KafkaNetClient(**configuration))
        return networks[-1]

    try:
        return kind(kafka_client=network, **options)
    except errors.KafkaError as error:
        for each in networks:
            each.close()
        raise ConnectionError(
            f"cannot reach Kafka at {', '.join(options['bootstrap_servers'])} ({error}). "
            "Check that it is up, and kafka.bootstrap_servers, kafka.tls and kafka.sasl."
        ) from None


def partitions_of(admin: Any, settings: KafkaSettings, topic: str) -> list[int]:
    """Returns the topic's partition numbers. A missing topic is created if the settings allow."""
    deadline, created = time.monotonic() + settings.timeout, False
    while True:
        described = admin.describe_topics([topic])[0]
        if described["partitions"]:
            return sorted(each["partition_index"] for each in described["partitions"])
        problem = errors.for_code(described["error_code"])
        if problem is errors.UnknownTopicOrPartitionError and not created:
            _create_topic(admin, settings, topic)
            created = True
        elif not problem.retriable or time.monotonic() > deadline:
            raise ConnectionError(f"the topic {topic} cannot be used: {problem.__name__}.")
        else:
            time.sleep(0.1)


def _create_topic(admin: Any, settings: KafkaSettings, topic: str) -> None:
    missing = f"the topic {topic} does not exist"
    if not settings.create_topics:
        raise ConnectionError(f"{missing}. Create it, or set kafka.create_topics to true.")
    try:
        admin.create_topics([topic])
    except errors.TopicAlreadyExistsError:
        return
    except errors.KafkaError as error:
        raise ConnectionError(
            f"{missing}, and the broker would not create it ({type(error).__name__}). Create it."
        ) from None
    _log.info("created the topic %s", topic)


class Publisher:
    """A publisher sends messages to one topic, and connects on first use. It is the Kafka sink."""

    def __init__(self, settings: KafkaSettings, topic: str) -> None:
        self._settings, self._options, self._topic = settings, client_options(settings), topic
        self._producer: Any = None

    def send(self, messages: Iterable[tuple[str, bytes]]) -> None:
        """Sends pairs of key and body. Returns once the broker has every message, or raises."""
        producer, unconfirmed = self._producer or self._connect(), deque[Any]()
        ack_timeout = _ACK_TIMEOUTS * self._settings.timeout
        try:
            for key, body in messages:
                unconfirmed.append(producer.send(self._topic, body, key.encode()))
                if len(unconfirmed) > _MAX_UNCONFIRMED:
                    unconfirmed.popleft().get(timeout=ack_timeout)
            for future in unconfirmed:
                future.get(timeout=ack_timeout)
        except errors.KafkaError as error:
            # An idempotent producer does not recover from a topic that was made again.
            self.close()
            raise ConnectionError(
                f"Kafka did not take all messages for {self._topic} ({error!r}). "
                "It is safe to send them again."
            ) from None

    def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer is not None:
            producer.close(timeout=1)

    def _connect(self) -> Any:
        with closing(connect(KafkaAdminClient, self._options)) as admin:
            partitions_of(admin, self._settings, self._topic)
        timeout = self._options["request_timeout_ms"]
        producer_options = {
            "linger_ms": 5,
            "batch_size": 131_072,
            "max_block_ms": timeout,
            "delivery_timeout_ms": _DELIVERY_TIMEOUTS * timeout,
            "allow_auto_create_topics": False,
            "metrics_enabled": False,
        }
        self._producer = connect(KafkaProducer, self._options | producer_options)
        return self._producer
