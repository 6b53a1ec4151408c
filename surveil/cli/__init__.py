"""The command line. Each command imports what it needs when it runs. Internal."""

import sys

import typer

from surveil.cli.check import check
from surveil.cli.demo import demo
from surveil.cli.load import import_, send
from surveil.cli.run import run
from surveil.cli.scan import scan
from surveil.domain.errors import InputError

app = typer.Typer(
    help="Watch case counts for outbreaks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _command in (run, demo, check, send, import_, scan):
    app.command(_command.__name__.rstrip("_"))(_command)


def main() -> None:
    try:
        app()
    except (InputError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
