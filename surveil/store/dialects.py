"""Holds what differs between SQLite and PostgreSQL: connecting, locking and classifying errors."""

import sqlite3
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from surveil.domain.errors import InputError

_WAL_BYTES = 64 << 20
"""The size to which SQLite cuts back its write-ahead log."""
# PostgreSQL's error codes.
_DISK_FULL = "53100"
_LOCK_NOT_AVAILABLE = "55P03"

_WRITE_LOCK = 0x73757276
"""The key of the PostgreSQL advisory lock that every writer takes: "surv" in ASCII."""
_END_STALLED_WRITER = sa.text("""
    SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND granted AND classid = 0 AND objid = :key
        AND database = datid AND datname = current_database() AND wait_event_type = 'Client'
        AND state_change < clock_timestamp() - make_interval(secs => :seconds)
""")


class Sqlite:
    """The engine and the transaction statements for a SQLite file."""

    def __init__(self, url: sa.URL, lock_timeout: float) -> None:
        self.name = str(url.database)
        if not (folder := Path(self.name).parent).is_dir():
            raise InputError(f"store.url: the folder {folder} does not exist. Create it.")
        self.engine = sa.create_engine(
            url, connect_args={"timeout": lock_timeout}, max_overflow=-1, hide_parameters=True
        )
        sa.event.listen(self.engine, "connect", self._prepare)

    def begin_reading(self, connection: sa.Connection) -> None:
        connection.exec_driver_sql("BEGIN")

    def begin_writing(self, connection: sa.Connection) -> None:
        connection.exec_driver_sql("BEGIN IMMEDIATE")

    def cause(self, error: Any) -> str | None:
        """Classifies an error as "full", "locked" or "unavailable".

        Returns None for an error that waiting will not cure.
        """
        return {
            sqlite3.SQLITE_FULL: "full",
            sqlite3.SQLITE_BUSY: "locked",
            sqlite3.SQLITE_IOERR: "unavailable",
            sqlite3.SQLITE_CANTOPEN: "unavailable",
            sqlite3.SQLITE_READONLY: "unavailable",
        }.get(getattr(error, "sqlite_errorcode", 0) & 0xFF)

    @staticmethod
    def _prepare(connection: Any, _: object) -> None:
        """Sets up a new connection: explicit transactions, a write-ahead log, durable commits."""
        connection.isolation_level = None
        connection.execute("PRAGMA journal_mode=WAL")
        connection.execute("PRAGMA synchronous=FULL")
        connection.execute(f"PRAGMA journal_size_limit={_WAL_BYTES}")


class Postgres:
    """The engine and the transaction statements for a PostgreSQL server."""

    def __init__(self, url: sa.URL, lock_timeout: float) -> None:
        if find_spec("psycopg") is None:
            raise InputError(
                "store.url: PostgreSQL needs surveil installed with its extra `postgres`."
            )
        self.name, self._lock_timeout = url.set(query={}).render_as_string(), lock_timeout
        timeouts = {"connect_timeout": "10", "tcp_user_timeout": "60000", "keepalives_idle": "30"}
        self.engine = sa.create_engine(
            url.set(drivername="postgresql+psycopg", query=timeouts | dict(url.query)),
            max_overflow=-1,
            hide_parameters=True,
            pool_pre_ping=True,
        )

    def begin_reading(self, connection: sa.Connection) -> None:
        connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")

    def begin_writing(self, connection: sa.Connection) -> None:
        """Takes the write lock.

        If the wait times out, the error is raised, but first the lock's holder is disconnected if
        it has kept the server waiting for longer than the timeout.
        """
        try:
            connection.exec_driver_sql(
                "SET TRANSACTION ISOLATION LEVEL READ COMMITTED;"
                f"SET LOCAL lock_timeout = {round(self._lock_timeout * 1000)};"
                f"SELECT pg_advisory_xact_lock({_WRITE_LOCK})"
            )
        except sa.exc.OperationalError as error:
            if self.cause(error.orig) == "locked":
                # An instance that was paused within a transaction would hold up all the others.
                stalled = {"key": _WRITE_LOCK, "seconds": self._lock_timeout}
                with self.engine.begin() as other:
                    other.execute(_END_STALLED_WRITER, stalled)
            raise

    def cause(self, error: Any) -> str | None:
        """Classifies an error as "full", "locked" or "unavailable".

        Returns None for an error that waiting will not cure.
        """
        if not isinstance(error, self.engine.dialect.loaded_dbapi.OperationalError):
            return None
        state = getattr(error, "sqlstate", "")
        return {_DISK_FULL: "full", _LOCK_NOT_AVAILABLE: "locked"}.get(state, "unavailable")

    @staticmethod
    def copy(
        connection: sa.Connection, table: sa.TableClause, rows: Iterable[Sequence[Any]]
    ) -> None:
        """Inserts rows in bulk with COPY."""
        quote = connection.dialect.identifier_preparer.quote
        columns = ", ".join(quote(column.name) for column in table.columns)
        driver: Any = connection.connection.driver_connection
        statement = f"COPY {quote(table.name)} ({columns}) FROM STDIN"
        with driver.cursor() as cursor, cursor.copy(statement) as copy:
            for row in rows:
                copy.write_row(row)
