"""States what the ingest loop needs from a source of reports, such as Kafka or the drop folder."""

from collections.abc import Callable, Mapping
from typing import Protocol

from surveil.ingest.batches import Batch
from surveil.telemetry.metrics import Metrics


class Source(Protocol):
    """A source hands out batches of reports, starting from positions that the store keeps.

    A position is a text that says how far one part of the source (a partition, a file) has been
    read. A batch's positions are stored in the same transaction as its reports, so nothing is lost
    or counted twice as long as ``poll`` goes by the positions that it is given.

    Each cycle of the ingest loop does the following, in this order and always on the same thread:

    1. It calls ``request_catch_up``, if a scan is waiting for the source to be read.
    2. It asks ``needs_fresh_positions``, and calls ``poll``.
    3. It stores the batch. If another instance has stored the same messages first, it sets
       ``caught_up`` to False and ends the cycle.
    4. It calls ``acknowledge`` and ``report_metrics``, and then reads ``caught_up``.

    If a step raises, the loop calls ``close``, waits, and polls again from the stored positions.
    The constructor should not connect: a reload builds new sources before it closes the old ones.
    """

    name: str
    """The value of the ``source`` label in metrics and logs. No two sources may share it."""

    caught_up: bool
    """True once ``poll`` has handed out all that the source held at the last catch-up request.

    Scans wait for this flag. The loop clears it when it could not store a batch.
    """

    splits_history: bool
    """True if one load of history may arrive as many batches, with short gaps between them.

    After a batch of old reports the loop then holds scans back briefly, even if ``caught_up``.
    """

    def request_catch_up(self) -> None:
        """Makes ``caught_up``, from the next poll on, cover all that the source holds now."""

    def needs_fresh_positions(self) -> bool:
        """Returns True if something other than the loop may have stored this source's positions.

        The loop then reloads the positions before the next poll. With a store that several
        instances share, it always reloads them.
        """

    def poll(self, positions: Mapping[str, str], now: int) -> Batch:
        """Returns the next batch after ``positions``, or soon an empty batch if there is none.

        ``positions`` holds the stored positions of all sources, so each source prefixes its keys.
        ``now`` is in microseconds since the epoch.

        The batch carries the positions that it advances; a batch without positions is not stored.
        Given the same positions again, the source must hand out the same reports again. Bad input
        becomes a reject in the batch. Only a failure of the source itself raises.
        """

    def acknowledge(self, batch: Batch) -> None:
        """Tells the source that the batch last polled is stored. Empty batches are included.

        A crash can come between storing and this call, so correctness must not depend on it.
        """

    def report_metrics(self, metrics: Metrics, clock: Callable[[], int]) -> None:
        """Updates the metrics that only this kind of source has."""

    def min_idle_seconds(self, cycle_seconds: float) -> float:
        """Returns the least wait after an empty poll, in a cycle that took ``cycle_seconds``.

        A catch-up request cuts the wait short. Zero leaves the wait to the loop.
        """

    def close(self, metrics: Metrics) -> None:
        """Releases any connection, and resets the metrics that describe the connection.

        The loop calls this after every failure and at shutdown, so it must be safe to call twice
        or before the first poll. A later ``poll`` must connect again.
        """
