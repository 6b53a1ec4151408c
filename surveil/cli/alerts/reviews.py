"""Defines the commands that acknowledge, confirm, dismiss and close alerts."""

import getpass
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from surveil.cli.options import ConfigFile
from surveil.domain.clock import system_clock

AlertIds = Annotated[list[str], typer.Argument(help="Alerts' ids, or enough of their starts.")]
Note = Annotated[str, typer.Option("--note", help="A note to keep with it.")]
Author = Annotated[str | None, typer.Option("--by", help="Who says so: by default your login.")]


def ack(ids: AlertIds, config: ConfigFile, note: Note = "", by: Author = None) -> None:
    """Acknowledge alerts, or add a note to them."""
    from surveil.store import feedback

    _record_feedback(feedback.acknowledge, "Acknowledged", ids, config, note, by)


def confirm(ids: AlertIds, config: ConfigFile, note: Note = "", by: Author = None) -> None:
    """Confirm alerts as outbreaks. Their cells leave later baselines and the calibration."""
    from surveil.store import feedback

    _record_feedback(feedback.confirm, "Confirmed", ids, config, note, by)


def dismiss(ids: AlertIds, config: ConfigFile, note: Note = "", by: Author = None) -> None:
    """Dismiss alerts as nothing to act on. This takes back a confirmation."""
    from surveil.store import feedback

    _record_feedback(feedback.dismiss, "Dismissed", ids, config, note, by)


def close(ids: AlertIds, config: ConfigFile, note: Note = "", by: Author = None) -> None:
    """Resolve alerts that no scan will end, as when their stream has stopped for good."""
    from surveil.cli.alerts.admin_session import open_admin_session
    from surveil.domain.periods import Calendar
    from surveil.operations.close_alert import close_alert
    from surveil.store.alerts import find_alert
    from surveil.store.feedback import acknowledge

    with open_admin_session(config) as session, session.store.writing() as connection:
        found = {each.id: each for each in (find_alert(connection, start) for start in ids)}
        for alert in found.values():
            own, now = session.configured.get(alert.stream), system_clock()
            close_alert(
                connection, alert, Calendar.named("day", own.timezone if own else "UTC"), now
            )
            acknowledge(connection, alert.id, now, note, author(by))
    print(f"Closed {', '.join(found)}.")


def author(given: str | None) -> str:
    """Returns the name given with ``--by``, or else the user's login name if there is one."""
    # A container's user may have no name.
    with suppress(KeyError, OSError):
        return getpass.getuser() if given is None else given
    return ""


def _record_feedback(
    act: Any, done: str, ids: list[str], config: Path, note: str, by: str | None
) -> None:
    """Applies the store function ``act`` to all the alerts or to none, and prints ``done``."""
    from surveil.cli.alerts.admin_session import open_admin_session
    from surveil.store.alerts import find_alert

    with open_admin_session(config) as session, session.store.writing() as connection:
        found = list(dict.fromkeys(find_alert(connection, start).id for start in ids))
        for alert_id in found:
            act(connection, alert_id, system_clock(), note, author(by))
    print(f"{done} {', '.join(found)}.")
