"""Opens the store, and provides its transactions.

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
    """An open SQLite or PostgreSQL database. Use ``reading`` and ``writing`` for transactions.

    Opening a store upgrades its tables to the current format, unless ``migrate`` is false. That
    step also creates a missing store, or raises InputError if ``create`` is false. ``lock_timeout``
    is how many seconds a writer waits for another writer.

    name: the store's name in messages, without the password.
    path: the SQLite file, or None for PostgreSQL.
    shared: true for PostgreSQL, which several daemons can share.
    errors: the number of failed transactions, by cause: "full", "locked" or "unavailable".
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
        """Opens a transaction in which all queries see the same state of the store."""
        with self._explained(), self.engine.begin() as connection:
            self._dialect.begin_reading(connection)
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """Opens a transaction that commits at the end of the block, or rolls back on an error.

        The write lock is taken first, so a writer may wait but never deadlocks. Inside another
        ``writing`` block of the same thread, this block joins the outer transaction.
        """
        if (outer := getattr(self._thread, "connection", None)) is not None:
            yield outer
            return
        # SQLite waits for its lock by polling, which would let a busy thread starve the others.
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

    def is_transient(self, error: BaseException) -> bool:
        """Returns whether an error in a transaction comes from the store or the machine.

        Such an error may go away on a retry, unlike an error that the data caused.
        """
        cause = self._dialect.cause(getattr(error, "orig", error))
        return cause is not None or isinstance(error, OSError | MemoryError)

    def close(self) -> None:
        self.engine.dispose()

    def _migrate(self, create: bool) -> None:
        """Creates or upgrades the tables. Raises InputError if the store cannot be used."""
        missing = InputError(f"{self.name} is no surveil store. Check its name.")
        if not create and self.path and not self.path.is_file():
            raise missing
        if self.path and not self.path.exists():
            # The file may come to hold case data. SQLite gives its other files the same mode.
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
        """Turns the driver's errors for a full, locked or unavailable store into StoreError."""
        try:
            yield
        except (sa.exc.DBAPIError, self.engine.dialect.loaded_dbapi.Error) as error:
            original = getattr(error, "orig", error)
            if (cause := self._dialect.cause(original)) is None:
                raise
            raise self._failure(cause, str(original).partition("\n")[0]) from None

    def _failure(self, cause: str, detail: str) -> StoreError:
        """Counts a failed transaction, and returns a StoreError that says what to do."""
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
    """Inserts many rows of numbers and text, each in the order of the table's columns.

    The rows go straight to the driver, because a dictionary for each row would halve the speed.
    """
    if connection.dialect.name == "postgresql":
        Postgres.copy(connection, table, rows)
    elif tuples := [tuple(row) for row in rows]:
        connection.exec_driver_sql(str(table.insert().compile(connection)), tuples)
