"""What the sinks are still owed."""

from typing import Annotated

import typer

from surveil.cli.options import ConfigFile
from surveil.domain.errors import quoted


def outbox(
    config: ConfigFile,
    move: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="OLD NEW", help="Hand all that a former sink is owed to another."),
    ] = None,
    drop: Annotated[
        str | None, typer.Option(metavar="SINK", help="Discard all that a former sink is owed.")
    ] = None,
    skip: Annotated[
        str | None, typer.Option(metavar="SINK", help="Discard the message that a sink fails on.")
    ] = None,
) -> None:
    """Show what waits for each sink, and why."""
    from surveil.cli.alerts.desk import open_desk, print_table
    from surveil.service import backlog

    with open_desk(config) as desk:
        if move:
            print(f"Messages moved: {backlog.move(desk.store, desk.settings, *move):,}.")
        if drop:
            print(f"Messages discarded: {backlog.drop(desk.store, desk.settings, drop):,}.")
        if skip:
            print(f"Discarded the message with the key {quoted(backlog.skip(desk.store, skip))}.")
        rows = [
            (each.sink, each.waiting, each.open_alerts, each.state)
            for each in backlog.backlogs(desk.store, desk.settings)
        ]
    print_table([("sink", "waiting", "open alerts", "state"), *rows], right=(1, 2))
