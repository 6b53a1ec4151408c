"""Defines ``surveil alerts outbox``, which shows and clears what waits for each sink."""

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
    from surveil.cli.alerts.admin_session import open_admin_session, print_table
    from surveil.operations import outbox_backlog

    with open_admin_session(config) as session:
        if move:
            moved = outbox_backlog.move(session.store, session.settings, *move)
            print(f"Messages moved: {moved:,}.")
        if drop:
            dropped = outbox_backlog.drop(session.store, session.settings, drop)
            print(f"Messages discarded: {dropped:,}.")
        if skip:
            key = outbox_backlog.skip(session.store, skip)
            print(f"Discarded the message with the key {quoted(key)}.")
        rows = [
            (each.sink, each.waiting, each.open_alerts, each.state)
            for each in outbox_backlog.backlogs(session.store, session.settings)
        ]
    print_table([("sink", "waiting", "open alerts", "state"), *rows], right=(1, 2))
