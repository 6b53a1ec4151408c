"""Defines the options and arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

ConfigFile = Annotated[Path, typer.Option("--config", help="The YAML configuration.")]
StreamName = Annotated[str, typer.Option("--stream", help="A stream of the configuration.")]
AlertId = Annotated[str, typer.Argument(help="An alert's id, or enough of its start.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Exact = Annotated[bool, typer.Option("--exact", help="Set the small-count rule aside.")]
