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
    from surveil.cli.alerts.admin_session import open_desk, print_table
    from surveil.operations import outbox_backlog

    with open_desk(config) as desk:
        if move:
            print(f"Messages moved: {outbox_backlog.move(desk.store, desk.settings, *move):,}.")
        if drop:
            print(f"Messages discarded: {outbox_backlog.drop(desk.store, desk.settings, drop):,}.")
        if skip:
            key = outbox_backlog.skip(desk.store, skip)
            print(f"Discarded the message with the key {quoted(key)}.")
        rows = [
            (each.sink, each.waiting, each.open_alerts, each.state)
            for each in outbox_backlog.backlogs(desk.store, desk.settings)
        ]
    print_table([("sink", "waiting", "open alerts", "state"), *rows], right=(1, 2))
