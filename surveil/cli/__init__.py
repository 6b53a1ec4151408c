"""The command line. Each command imports what it needs when it runs. Internal."""

import os
import sys
from importlib import import_module
from importlib.util import find_spec

import typer

from surveil.domain.errors import InputError

app = typer.Typer(
    help="Watch case counts for outbreaks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _place in (
    *("run.run", "demo.demo", "init.init", "check.check", "load.send", "load.import_", "scan.scan"),
    *("backtest.backtest", "simulate.simulate", "alerts.alerts", "explain.explain"),
    *("rejects.rejects", "backup.backup", "copy_store.copy_store"),
):
    _file, _name = _place.split(".")
    if find_spec(f"surveil.cli.{_file}"):
        _command = getattr(import_module(f"surveil.cli.{_file}"), _name)
        if isinstance(_command, typer.Typer):
            app.add_typer(_command, name=_name)
        else:
            app.command(_name.rstrip("_").replace("_", "-"))(_command)


def main() -> None:
    # Our matrices are small, and our own workers already use the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app()
    except (InputError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
