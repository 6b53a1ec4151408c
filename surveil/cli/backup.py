"""Defines ``surveil backup``, which writes a copy of the store."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from surveil.cli.options import ConfigFile
from surveil.domain.errors import InputError


def backup(
    file: Annotated[Path, typer.Argument(help="The SQLite file to write.")],
    config: ConfigFile,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Write a consistent copy of the store, while the daemon runs."""
    from surveil.config.loader import load_settings
    from surveil.store.copies import back_up
    from surveil.store.database import Store

    url, file = load_settings(config).store.url, file.absolute()
    if not file.parent.is_dir() or file.is_dir():
        raise InputError(f"{file}: name a file in a folder that exists.")
    with closing(Store(url, create=False)) as store:
        own = [f"{store.path.resolve()}{end}" for end in ("", "-wal", "-shm")] if store.path else []
        if str(file.resolve()) in own:
            raise InputError(f"{file} is the store itself. Name another file.")
        if file.exists() and not overwrite:
            raise InputError(f"{file} exists. Name another file, or add --overwrite.")
        if Path(f"{file}-wal").exists():
            raise InputError(f"{file} is in use as a store. Name another file.")
        back_up(store, file)
    print(f"Wrote {file} ({file.stat().st_size:,} bytes).")
