"""Defines ``surveil init``, which drafts a configuration that reads a user's files."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from surveil.cli.outputs import files_in, keep_inputs
from surveil.domain.clock import system_clock
from surveil.domain.errors import InputError


def init(
    counts: Annotated[Path, typer.Argument(help="A table of counts, or of cases.")],
    locations: Annotated[Path | None, typer.Option(help="Ids with coordinates.")] = None,
    stream: Annotated[
        str | None, typer.Option(help="The stream's name. By default, the file's.")
    ] = None,
    set_: Annotated[list[str] | None, typer.Option("--set", help="A stream's KEY=VALUE.")] = None,
    config: Annotated[Path, typer.Option(help="The file to write.")] = Path("surveil.yaml"),
    force: Annotated[bool, typer.Option("--force", help="Replace it if it exists.")] = False,
) -> None:
    """Write a working, commented configuration for these files, and print it."""
    from surveil.batch.drafts import draft_streams, id_table
    from surveil.batch.drafts_yaml import DROP_FOLDER, configuration_text
    from surveil.config.loader import assign_all

    given = assign_all({}, set_ or [])
    given |= {"locations": str(locations)} if locations else {}
    given |= {"name": stream} if stream else {}
    inputs = [counts, locations] if locations else [counts]
    _check_writable(config, inputs, force)
    drafts = draft_streams(counts, given, system_clock())
    inputs += [path for draft in drafts for path in files_in(draft.settings.model_dump())]
    keep_inputs([config], inputs)
    for notice in dict.fromkeys(notice for draft in drafts for notice in draft.notices):
        print(notice, file=sys.stderr)
    files, ids_file = {}, config.with_name(f"{config.stem}-locations.csv")
    if ids := sorted({location for draft in drafts for location in draft.unlisted_ids}):
        _check_writable(ids_file, inputs, force)
        files[ids_file] = id_table(ids)
        print(
            f"Listed the locations in {ids_file}. Each is scanned alone until you add lat and lon.",
            file=sys.stderr,
        )
    files[config] = configuration_text(drafts, config.absolute().parent, ids_file)
    config.parent.mkdir(parents=True, exist_ok=True)
    for path, text in files.items():
        path.write_text(text, encoding="utf-8")
    (config.parent / DROP_FOLDER).mkdir(exist_ok=True)
    print(files[config], end="")
    print(f"Wrote {config}. To load the history and start:", file=sys.stderr)
    imports = [["import", str(counts), "--stream", draft.settings.name] for draft in drafts]
    for command in (*imports, ["run"]):
        print(" ", shlex.join(["surveil", *command, "--config", str(config)]), file=sys.stderr)


def _check_writable(path: Path, inputs: list[Path], force: bool) -> None:
    """Raises ``InputError`` unless a file can be written at ``path`` without losing another.

    ``force`` allows an existing file to be replaced, but never one of the inputs.
    """
    keep_inputs([path], inputs)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give --config the name of a file.")
    if blocking := next((parent for parent in path.parents if parent.is_file()), None):
        raise InputError(f"{blocking} is a file, not a folder. Give --config another path.")
    # A shell that redirects the output has already made the file, empty.
    if not force and path.exists() and path.stat().st_size:
        raise InputError(f"{path} exists. Name another with --config, or replace it with --force.")
