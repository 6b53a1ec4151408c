"""Defines ``surveil copy-store``, which copies a SQLite store into the configured store."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from surveil.cli.options import ConfigFile
from surveil.domain.errors import InputError
from surveil.domain.words import plural


def copy_store(
    file: Annotated[Path, typer.Argument(help="A SQLite store, or a backup.")], config: ConfigFile
) -> None:
    """Copy a SQLite store or a backup into the configured store, which must be empty."""
    from surveil.config.loader import load_settings
    from surveil.store.copies import copy_rows
    from surveil.store.database import Store
    from surveil.store.locks import FileLock

    url = load_settings(config).store.url
    with closing(Store(f"sqlite:///{file.absolute()}", create=False)) as source:
        try:
            claim = FileLock(file)
        except InputError:
            raise InputError(f"a daemon is still writing to {file}. Stop it first.") from None
        with closing(claim), closing(Store(url)) as target:
            rows = copy_rows(source, target)
    print(f"Copied {plural(rows, 'row')} to {target.name}.")
