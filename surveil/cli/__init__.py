"""Defines the command line. Each command imports what it needs only when it runs."""

import os
import sys
from typing import Annotated

import typer

import surveil
from surveil.cli.alerts import alerts
from surveil.cli.backtest import backtest
from surveil.cli.backup import backup
from surveil.cli.check import check
from surveil.cli.copy_store import copy_store
from surveil.cli.demo import demo
from surveil.cli.explain import explain
from surveil.cli.init import init
from surveil.cli.load import import_, send
from surveil.cli.rejects import rejects
from surveil.cli.run import run
from surveil.cli.scan import scan
from surveil.cli.simulate import simulate
from surveil.domain.errors import InputError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _command in (
    *(demo, scan, backtest, simulate),
    *(init, check, import_, send, run),
    *(explain, backup, copy_store),
):
    app.command(_command.__name__.rstrip("_").replace("_", "-"))(_command)
app.add_typer(alerts, name="alerts")
app.add_typer(rejects, name="rejects")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"surveil {surveil.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Watch case counts for outbreaks."""


def main() -> None:
    """Runs the command line. Bad input exits with 2, and an operating-system error with 1."""
    # Our matrices are small, and our own workers already use the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app()
    except (InputError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
