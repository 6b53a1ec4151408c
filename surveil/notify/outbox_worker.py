"""Drains one sink's part of the outbox, in order, on a thread of its own."""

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

_FIRST_BACKOFF = 0.5
_LONGEST_RETRY_AFTER = 3600
# Seconds between two looks at the outbox: as a rule, and while a scan is about to commit.
_IDLE, _EAGER = 0.5, 0.02
_EAGER_FOR = 1.0


def backoff(failures: int, longest: float, asked: float = 0) -> float:
    """Seconds before the next try: doubling, spread a little, and no less than was asked for."""
    doubled = min(longest, _FIRST_BACKOFF * 2.0 ** min(failures - 1, 64))
    return max(doubled * random.uniform(0.8, 1), min(asked, _LONGEST_RETRY_AFTER))


class OutboxWorker:
    def __init__(self, store: Store, outlet: ConfiguredSink, failed: Callable[[str], None]) -> None:
        self._store, self._outlet, self._failed = store, outlet, failed
        self._stopping, self._woken = threading.Event(), threading.Event()
        self._eager_until = self._resend_at = 0.0
        self._sent: list[int] = []
        self._suspects: set[int] = set()
        self._thread = threading.Thread(target=self._run, name=f"sink {outlet.name}", daemon=True)
        self._thread.start()

    def expect(self) -> None:
        """A message is about to be committed."""
        self._eager_until = time.monotonic() + _EAGER_FOR
        self._woken.set()

    def stop(self) -> None:
        self._stopping.set()
        self._woken.set()

    def join(self, timeout: float) -> None:
        self._thread.join(timeout)

    def _run(self) -> None:
        failures, about = 0, {"fields": {"sink": self._outlet.name}}
        while not self._stopping.is_set():
            self._woken.clear()
            try:
                sent = self._deliver() or self._resend()
            except Exception as error:
                if self._stopping.is_set():
                    return
                failures += 1
                _log.error("cannot deliver, will try again: %s", cause_of(error), extra=about)
                self._failed(self._outlet.name)
                asked = error.retry_after if isinstance(error, SinkError) else 0
                self._stopping.wait(backoff(failures, self._outlet.settings.max_backoff, asked))
                continue
            if sent and failures:
                _log.info("delivering again, after %d failed tries", failures, extra=about)
            failures = 0
            if not sent:
                self._woken.wait(_EAGER if time.monotonic() < self._eager_until else _IDLE)

    def _deliver(self) -> bool:
        self._strike_off()
        with self._store.reading() as connection:
            rows = outbox.waiting(connection, self._outlet.name, self._outlet.batch)
        if not rows:
            return False
        # A batch that has failed goes one by one, to find the message that is at fault.
        if rows[0].id in self._suspects or rows[0].failure:
            rows = rows[:1]
        try:
            self._outlet.sink.send([(row.key, row.body) for row in rows])
        except Exception as error:
            if len(rows) > 1:
                self._suspects = {row.id for row in rows}
            elif (cause := cause_of(error)) != rows[0].failure and not self._stopping.is_set():
                with self._store.writing() as connection:
                    outbox.mark_failed(connection, rows[0].id, cause)
            raise
        self._sent = [row.id for row in rows]
        self._strike_off()
        return True

    def _strike_off(self) -> None:
        """While the store is locked or full, only this is tried again, and not the sending."""
        if self._sent:
            with self._store.writing() as connection:
                outbox.mark_delivered(connection, self._sent)
            self._sent = []

    def _resend(self) -> bool:
        """Never while a message waits, which it would overtake."""
        outlet = self._outlet
        if outlet.resend is None or time.monotonic() < self._resend_at:
            return False
        with self._store.reading() as connection:
            messages = followers.followed_by(connection, outlet.name)
            if outbox.waiting(connection, outlet.name, 1):
                return False
        if messages:
            outlet.sink.send(messages)
        self._resend_at = time.monotonic() + outlet.resend
        return bool(messages)
