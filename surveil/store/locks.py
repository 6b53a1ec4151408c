"""Which daemon does a piece of work."""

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


class SoleClaim:
    """A SQLite store has one daemon, which holds a lock file and does all the work."""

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
        """The daemons turned away, each of which left a line in the lock file."""
        return 0 if self._file.closed else os.fstat(self._file.fileno()).st_size

    def take(self, work: str) -> bool:
        return True

    def holds(self, work: str) -> bool:
        return True

    def release(self, work: str) -> None:
        """There is nobody to hand it to."""

    def renew(self) -> None:
        """The lock lasts as long as the process."""

    def close(self) -> None:
        self._file.close()


class SharedClaims:
    """PostgreSQL's advisory locks, on a session of their own.

    The server ends the session, and so frees the work, when the instance dies or has been silent
    for ``takeover`` seconds.
    """

    refused = 0

    def __init__(self, store: Store, takeover: float) -> None:
        self._engine, self._takeover = store.engine, takeover
        self._session: sa.Connection | None = None
        self._held: set[str] = set()
        self._lock, self._spoke = threading.RLock(), 0.0

    def take(self, work: str) -> bool:
        with self._lock:
            if work not in self._held and self._ask(sa.func.pg_try_advisory_lock(_key(work))):
                self._held.add(work)
            return work in self._held

    def holds(self, work: str) -> bool:
        with self._lock:
            self.renew()
            return work in self._held

    def release(self, work: str) -> None:
        with self._lock:
            if work in self._held:
                self._held.remove(work)
                self._ask(sa.func.pg_advisory_unlock(_key(work)))

    def renew(self) -> None:
        with self._lock:
            if self._session and time.monotonic() - self._spoke > self._takeover / 5:
                self._ask(sa.true())

    def close(self) -> None:
        with self._lock:
            session, self._session, self._held = self._session, None, set()
            if session is not None:
                session.invalidate()
                session.close()

    def _ask(self, question: sa.ColumnElement[Any]) -> bool:
        """False, and nothing is held any more, if the session is lost."""
        try:
            if self._session is None:
                self._session = self._engine.connect()
                self._session.execution_options(isolation_level="AUTOCOMMIT")
                silence = round(self._takeover * 1000)
                self._session.exec_driver_sql(f"SET idle_session_timeout = {silence}")
            self._spoke = time.monotonic()
            return bool(self._session.scalar(sa.select(question)))
        except sa.exc.OperationalError:
            self.close()
            return False


Claims = SoleClaim | SharedClaims


def open_claims(store: Store, takeover: float) -> Claims:
    return SoleClaim(store.path) if store.path else SharedClaims(store, takeover)


def _key(work: str) -> sa.ColumnElement[int]:
    return sa.cast(part_key(work), sa.BigInteger)
