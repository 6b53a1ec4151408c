"""Sends one sink's messages from the outbox, in order, on a separate thread."""

import logging
import random
import threading
import time
from collections.abc import Callable

from surveil.notify.configured_sinks import ConfiguredSink, cause_of
from surveil.notify.sinks import SinkError
from surveil.store import followers, outbox
from surveil.store.database import Store

_log = logging.getLogger(__name__)

# The wait after a first failure.
_FIRST_BACKOFF_SECONDS = 0.5
# The exponent is capped so that the power cannot overflow.
_MAX_DOUBLINGS = 64
# Each wait is shortened at random, to no less than this share.
_MIN_JITTER = 0.8
# A receiver's request to wait is honoured up to this long.
_MAX_RETRY_AFTER_SECONDS = 3600
# The wait between two polls of an empty outbox.
_IDLE_POLL_SECONDS = 0.5
# While a scan is about to commit a message, the outbox is polled this often, for this long.
_EAGER_POLL_SECONDS = 0.02
_EAGER_FOR_SECONDS = 1.0


def backoff(failures: int, longest: float, retry_after: float = 0) -> float:
    """Returns the seconds to wait after this many failures in a row.

    The wait doubles up to ``longest``, with some jitter. It is at least the ``retry_after`` that
    the receiver asked for, up to an hour.
    """
    doubled = min(longest, _FIRST_BACKOFF_SECONDS * 2.0 ** min(failures - 1, _MAX_DOUBLINGS))
    return max(doubled * random.uniform(_MIN_JITTER, 1), min(retry_after, _MAX_RETRY_AFTER_SECONDS))


class OutboxWorker:
    """An outbox worker sends one sink's messages in order, and retries each until it succeeds.

    Its thread starts at construction. A message is marked as delivered only after it is sent, so a
    crash may repeat a message but cannot lose it. ``on_failure`` gets the sink's name at each
    failed try.
    """

    def __init__(
        self, store: Store, configured: ConfiguredSink, on_failure: Callable[[str], None]
    ) -> None:
        self._store, self._configured, self._on_failure = store, configured, on_failure
        self._stopping, self._woken = threading.Event(), threading.Event()
        self._eager_until = self._resend_at = 0.0
        self._sent_ids: list[int] = []
        self._failed_batch_ids: set[int] = set()
        self._thread = threading.Thread(
            target=self._run, name=f"sink {configured.name}", daemon=True
        )
        self._thread.start()

    def expect_message(self) -> None:
        """Makes the worker poll the outbox often for a moment, as a message is about to be
        committed.
        """
        self._eager_until = time.monotonic() + _EAGER_FOR_SECONDS
        self._woken.set()

    def stop(self) -> None:
        self._stopping.set()
        self._woken.set()

    def join(self, timeout: float) -> None:
        self._thread.join(timeout)

    def _run(self) -> None:
        """Sends messages until the worker is stopped, and backs off after each failure."""
        failures, log_fields = 0, {"fields": {"sink": self._configured.name}}
        while not self._stopping.is_set():
            self._woken.clear()
            try:
                sent = self._send_waiting() or self._resend_open_alerts()
            except Exception as error:
                if self._stopping.is_set():
                    return
                failures += 1
                _log.error("cannot deliver, will try again: %s", cause_of(error), extra=log_fields)
                self._on_failure(self._configured.name)
                retry_after = error.retry_after if isinstance(error, SinkError) else 0
                self._stopping.wait(
                    backoff(failures, self._configured.settings.max_backoff, retry_after)
                )
                continue
            if sent and failures:
                _log.info("delivering again, after %d failed tries", failures, extra=log_fields)
            failures = 0
            if not sent:
                self._woken.wait(
                    _EAGER_POLL_SECONDS
                    if time.monotonic() < self._eager_until
                    else _IDLE_POLL_SECONDS
                )

    def _send_waiting(self) -> bool:
        """Sends the oldest waiting messages. Returns False if there are none."""
        self._mark_delivered()
        with self._store.reading() as connection:
            rows = outbox.waiting(connection, self._configured.name, self._configured.batch_size)
        if not rows:
            return False
        # A batch that has failed goes one by one, to find the message that is at fault.
        if rows[0].id in self._failed_batch_ids or rows[0].failure:
            rows = rows[:1]
        try:
            self._configured.sink.send([(row.key, row.body) for row in rows])
        except Exception as error:
            if len(rows) > 1:
                self._failed_batch_ids = {row.id for row in rows}
            elif (cause := cause_of(error)) != rows[0].failure and not self._stopping.is_set():
                with self._store.writing() as connection:
                    outbox.mark_failed(connection, rows[0].id, cause)
            raise
        self._sent_ids = [row.id for row in rows]
        self._mark_delivered()
        return True

    def _mark_delivered(self) -> None:
        """Records in the outbox that the messages last sent are delivered.

        While the store is locked or full, only this step is tried again, and not the sending.
        """
        if self._sent_ids:
            with self._store.writing() as connection:
                outbox.mark_delivered(connection, self._sent_ids)
            self._sent_ids = []

    def _resend_open_alerts(self) -> bool:
        """Sends the open alerts again if the sink is due for that. Returns True if any was sent.

        Nothing is resent while a message waits in the outbox, because the resend would overtake it.
        """
        configured = self._configured
        if configured.resend is None or time.monotonic() < self._resend_at:
            return False
        with self._store.reading() as connection:
            messages = followers.followed_by(connection, configured.name)
            if outbox.waiting(connection, configured.name, 1):
                return False
        if messages:
            configured.sink.send(messages)
        self._resend_at = time.monotonic() + configured.resend
        return bool(messages)
