"""Saying what an alert was."""

import getpass
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from surveil.cli.options import ConfigFile
from surveil.service.clock import system_clock

if TYPE_CHECKING:
    pass

AlertIds = Annotated[list[str], typer.Argument(help="Alerts' ids, or enough of their starts.")]
Note = Annotated[str, typer.Option("--note", help="A note to keep with it.")]
Author = Annotated[str | None, typer.Option("--by", help="Who says so: by default your login.")]


def ack(ids: AlertIds, config: ConfigFile, note: Note = "", by: Author = None) -> None:
    """Acknowledge alerts, or add a note to them."""
    from surveil.store import feedback

    _give(feedback.acknowledge, "Acknowledged", ids, config, note, by)


def confirm(ids: AlertIds, config: ConfigFile, note: Note = "", by: Author = None) -> None:
    """Confirm alerts as outbreaks. Their cells leave later baselines and the calibration."""
    from surveil.store import feedback

    _give(feedback.confirm, "Confirmed", ids, config, note, by)


def dismiss(ids: AlertIds, config: ConfigFile, note: Note = "", by: Author = None) -> None:
    """Dismiss alerts as nothing to act on. This takes back a confirmation."""
    from surveil.store import feedback

    _give(feedback.dismiss, "Dismissed", ids, config, note, by)


def author(given: str | None) -> str:
    # A container's user may have no name.
    with suppress(KeyError, OSError):
        return getpass.getuser() if given is None else given
    return ""


def _give(act: Any, done: str, ids: list[str], config: Path, note: str, by: str | None) -> None:
    """To all of the alerts, or to none."""
    from surveil.cli.alerts.desk import open_desk
    from surveil.store.alerts import find_alert

    with open_desk(config) as desk, desk.store.writing() as connection:
        found = list(dict.fromkeys(find_alert(connection, start).id for start in ids))
        for alert_id in found:
            act(connection, alert_id, system_clock(), note, author(by))
    print(f"{done} {', '.join(found)}.")
