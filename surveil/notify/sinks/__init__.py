"""Holds the sinks, one to a file. The Kafka sink is ``surveil.kafka_clients.Publisher``."""

from collections.abc import Iterable
from typing import Protocol


class Sink(Protocol):
    """A sink delivers events to one receiver outside surveil."""

    def send(self, messages: Iterable[tuple[str, bytes]]) -> None:
        """Delivers pairs of key and JSON body. Returns once the receiver has them all, or raises.

        After a failure or a crash, the same messages are given again.
        """


class SinkError(Exception):
    """A sink could not deliver. The error's message is safe to log.

    ``retry_after`` is the seconds that the receiver asked surveil to wait.
    """

    def __init__(self, cause: str, retry_after: float = 0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after
