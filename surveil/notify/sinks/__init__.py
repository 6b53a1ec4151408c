"""Where events go: one file a sink. Kafka's is the publisher of ``surveil.kafka_clients``."""

from collections.abc import Iterable
from typing import Protocol


class Sink(Protocol):
    def send(self, messages: Iterable[tuple[str, bytes]]) -> None:
        """Takes pairs of key and JSON. Returns once it has every one, or raises."""


class SinkError(Exception):
    """The message is fit for the log. ``retry_after``: the seconds that the receiver asked for."""

    def __init__(self, cause: str, retry_after: float = 0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after
