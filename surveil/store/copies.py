"""Makes consistent copies of a store, even while the store is in use."""

import os
import pkgutil
import sqlite3
import tempfile
from importlib import import_module
from pathlib import Path

import sqlalchemy as sa

import surveil.store
from surveil.domain.errors import InputError
from surveil.store.database import Store, insert_rows
from surveil.store.schema import metadata

_ROWS = 50_000
"""How many rows are copied at once."""


def back_up(store: Store, file: Path) -> None:
    """Copies the store to a SQLite file, which appears complete or not at all."""
    with tempfile.TemporaryDirectory(dir=file.parent, prefix=f".{file.name}.") as scratch:
        partial = Path(scratch, file.name)
        if store.path is None:
            target = Store(f"sqlite:///{partial}")
            try:
                copy_rows(store, target)
            finally:
                target.close()
        else:
            _copy_pages(store, partial)
        with partial.open("rb") as written:
            os.fsync(written.fileno())
        # The file may hold case data, so only its owner may read it.
        partial.chmod(0o600)
        partial.replace(file)


def copy_rows(source: Store, target: Store) -> int:
    """Copies every row into an empty store, in one transaction. Returns the number of rows."""
    copied = 0
    with source.reading() as reading, target.writing() as writing:
        if any(writing.execute(table.select().limit(1)).first() for table in declared_tables()):
            raise InputError(f"{target.name} is not empty. Copy into a new database.")
        for table in declared_tables():
            plain = not any(isinstance(column.type, sa.JSON) for column in table.columns)
            result = reading.execute(table.select().execution_options(yield_per=_ROWS))
            for rows in result.partitions():
                if plain:
                    insert_rows(writing, table, rows)
                else:
                    writing.execute(table.insert(), [row._asdict() for row in rows])
                copied += len(rows)
            if target.shared and (key := table.autoincrement_column) is not None:
                sequence = sa.func.pg_get_serial_sequence(table.name, key.name)
                writing.execute(sa.select(sa.func.setval(sequence, sa.func.max(key))))
    return copied


def _copy_pages(store: Store, file: Path) -> None:
    """Has SQLite write a copy of its own database to ``file``."""
    connection = store.engine.raw_connection()
    try:
        connection.cursor().execute("VACUUM INTO ?", [str(file)])
    except sqlite3.OperationalError as error:
        raise OSError(f"cannot write the backup in {file.parent.parent}: {error}.") from None
    finally:
        connection.close()


def declared_tables() -> list[sa.Table]:
    """Returns all tables, after importing every module of the package that may declare some."""
    for module in pkgutil.iter_modules(surveil.store.__path__):
        import_module(f"surveil.store.{module.name}")
    return metadata.sorted_tables
