"""Provides the locks that decide which daemon does each piece of work.

A piece of work is identified by a name. Both classes of lock have the same methods.
"""

import fcntl
import os
import threading
import time
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from surveil.domain.errors import InputError
from surveil.domain.reports import part_key
from surveil.store.database import Store

_PINGS_PER_TAKEOVER = 5
"""How often an idle session is pinged within the time after which the server would end it."""


class FileLock:
    """The lock of a SQLite store, whose only daemon holds a lock file and does all the work.

    Raises InputError if another daemon holds the file.
    """

    def __init__(self, store: Path) -> None:
        self._file = Path(f"{store.resolve()}.lock").open("ab", buffering=0)  # noqa: SIM115
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            with self._file:
                self._file.write(b"\n")
            raise InputError(
                f"another daemon is using {store}. Stop it first; "
                "several instances need a PostgreSQL store."
            ) from None
        self._file.truncate(0)

    @property
    def refused(self) -> int:
        """The number of daemons that were refused. Each left an empty line in the lock file."""
        return 0 if self._file.closed else os.fstat(self._file.fileno()).st_size

    def take(self, work: str) -> bool:
        return True

    def holds(self, work: str) -> bool:
        return True

    def release(self, work: str) -> None:
        """Does nothing, because there is no other daemon to take the work."""

    def renew(self) -> None:
        """Does nothing, because the lock lasts as long as the process."""

    def close(self) -> None:
        self._file.close()


class AdvisoryLocks:
    """The locks of a PostgreSQL store: advisory locks, held in a database session of their own.

    The server ends the session, and so frees the work, when the instance dies or has been silent
    for ``takeover`` seconds.
    """

    refused = 0

    def __init__(self, store: Store, takeover: float) -> None:
        self._engine, self._takeover = store.engine, takeover
        self._session: sa.Connection | None = None
        self._held: set[str] = set()
        self._lock, self._last_query_at = threading.RLock(), 0.0

    def take(self, work: str) -> bool:
        """Tries to lock the work, without waiting. Returns whether this instance holds it."""
        with self._lock:
            if work not in self._held and self._ask(sa.func.pg_try_advisory_lock(_key(work))):
                self._held.add(work)
            return work in self._held

    def holds(self, work: str) -> bool:
        """Returns whether this instance still holds the work, after renewing the session if due."""
        with self._lock:
            self.renew()
            return work in self._held

    def release(self, work: str) -> None:
        """Unlocks the work, so that another instance can take it."""
        with self._lock:
            if work in self._held:
                self._held.remove(work)
                self._ask(sa.func.pg_advisory_unlock(_key(work)))

    def renew(self) -> None:
        """Pings the server if a ping is due, so that the session does not time out."""
        with self._lock:
            if (
                self._session
                and time.monotonic() - self._last_query_at > self._takeover / _PINGS_PER_TAKEOVER
            ):
                self._ask(sa.true())

    def close(self) -> None:
        """Ends the session, which releases all its locks."""
        with self._lock:
            session, self._session, self._held = self._session, None, set()
            if session is not None:
                session.invalidate()
                session.close()

    def _ask(self, expression: sa.ColumnElement[Any]) -> bool:
        """Evaluates a boolean expression in the session, which is opened if necessary.

        If the session is lost, the result is False and no work is held any more.
        """
        try:
            if self._session is None:
                self._session = self._engine.connect()
                self._session.execution_options(isolation_level="AUTOCOMMIT")
                timeout_ms = round(self._takeover * 1000)
                self._session.exec_driver_sql(f"SET idle_session_timeout = {timeout_ms}")
            self._last_query_at = time.monotonic()
            return bool(self._session.scalar(sa.select(expression)))
        except sa.exc.OperationalError:
            self.close()
            return False


Locks = FileLock | AdvisoryLocks


def open_locks(store: Store, takeover: float) -> Locks:
    """Returns the kind of lock that suits the store."""
    return FileLock(store.path) if store.path else AdvisoryLocks(store, takeover)


def _key(work: str) -> sa.ColumnElement[int]:
    """Hashes the name of a piece of work to the key of its advisory lock."""
    return sa.cast(part_key(work), sa.BigInteger)
