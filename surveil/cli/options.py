"""Options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

ConfigFile = Annotated[Path, typer.Option("--config", help="The YAML configuration.")]
StreamName = Annotated[str, typer.Option("--stream", help="A stream of the configuration.")]
