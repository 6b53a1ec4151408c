"""Opening the store, and its transactions.

There is one writer at a time, in PostgreSQL as in SQLite, so a transaction that reads and then
writes needs no further lock.
"""

import threading
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from alembic.util import CommandError

from surveil.domain.errors import InputError
from surveil.store.dialects import Postgres, Sqlite

# Alembic keeps the running migration in module globals.
_MIGRATING = threading.Lock()


class StoreError(OSError, sa.exc.SQLAlchemyError):
    """The store is full, locked or out of reach. The transaction has changed nothing."""


class Store:
    """name: for messages, without the password. path: of a SQLite file.

    errors: the transactions that failed, by cause: "full", "locked" or "unavailable".
    """

    def __init__(
        self, url: str, lock_timeout: float = 30, *, create: bool = True, migrate: bool = True
    ) -> None:
        # A file's name may hold characters that mean something in a URL.
        _, sqlite, file = url.partition("sqlite:///")
        address = sa.URL.create("sqlite", database=file) if sqlite else sa.make_url(url)
        self.shared = address.get_backend_name() == "postgresql"
        self._dialect = (Postgres if self.shared else Sqlite)(address, lock_timeout)
        self.engine, self.name = self._dialect.engine, self._dialect.name
        self.path = None if self.shared else Path(self.name)
        self.errors: Counter[str] = Counter()
        self._lock_timeout, self._writer = lock_timeout, threading.Lock()
        self._thread = threading.local()
        try:
            if migrate:
                self._migrate(create)
        except BaseException:
            self.close()
            raise

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """One consistent view."""
        with self._explained(), self.engine.begin() as connection:
            self._dialect.begin_reading(connection)
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """All or nothing. It takes the write lock first, so that it waits and never deadlocks.

        Within another ``writing`` of the same thread, it is part of that transaction.
        """
        if (outer := getattr(self._thread, "connection", None)) is not None:
            yield outer
            return
        # SQLite's own waiting is by polling, in which a busy thread would starve the others.
        if not self._writer.acquire(timeout=self._lock_timeout):
            raise self._failure("locked", "another transaction is still running")
        try:
            with self._explained(), self.engine.begin() as connection:
                self._dialect.begin_writing(connection)
                self._thread.connection = connection
                yield connection
        finally:
            self._thread.connection = None
            self._writer.release()

    def may_mend(self, error: BaseException) -> bool:
        """Whether a failure within a transaction is the store's own, and not the data's."""
        cause = self._dialect.cause(getattr(error, "orig", error))
        return cause is not None or isinstance(error, OSError | MemoryError)

    def close(self) -> None:
        self.engine.dispose()

    def _migrate(self, create: bool) -> None:
        missing = InputError(f"{self.name} is no surveil store. Check its name.")
        if not create and self.path and not self.path.is_file():
            raise missing
        if self.path and not self.path.exists():
            # It may come to hold case data. SQLite gives its other files the same mode.
            with suppress(OSError):
                self.path.touch(0o660)
        config = Config()
        migrations = str(Path(__file__).parent / "migrations")
        config.set_main_option("script_location", migrations.replace("%", "%%"))
        try:
            with _MIGRATING:
                with self.reading() as connection:
                    stored = MigrationContext.configure(connection).get_current_revision()
                if stored is None and not create:
                    raise missing
                if stored != ScriptDirectory.from_config(config).get_current_head():
                    with self.writing() as connection:
                        config.attributes["connection"] = connection
                        command.upgrade(config, "head")
        except CommandError:
            raise InputError(f"{self.name} was written by a newer surveil. Upgrade.") from None
        except sa.exc.DatabaseError as error:
            raise InputError(f"cannot open the store {self.name}: {error.orig}.") from None

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sa.exc.DBAPIError, self.engine.dialect.loaded_dbapi.Error) as error:
            original = getattr(error, "orig", error)
            if (cause := self._dialect.cause(original)) is None:
                raise
            raise self._failure(cause, str(original).partition("\n")[0]) from None

    def _failure(self, cause: str, detail: str) -> StoreError:
        self.errors[cause] += 1
        advice = {
            "full": "Free some space on its disk",
            "locked": "Let the other writer finish, or end it",
            "unavailable": "Check store.url, and the disk or the server",
        }[cause]
        return StoreError(f"the store {self.name} is {cause} ({detail}). {advice}.")


def insert_rows(
    connection: sa.Connection, table: sa.TableClause, rows: Iterable[Sequence[Any]]
) -> None:
    """Many rows of numbers and text, each in the order of the table's columns.

    They go straight to the driver: a dictionary for each row would halve the rate.
    """
    if connection.dialect.name == "postgresql":
        Postgres.copy(connection, table, rows)
    elif tuples := [tuple(row) for row in rows]:
        connection.exec_driver_sql(str(table.insert().compile(connection)), tuples)
