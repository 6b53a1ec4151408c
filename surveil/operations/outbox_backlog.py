"""Lists the messages that wait for each sink, and lets an operator move or discard them."""

from dataclasses import dataclass

import sqlalchemy as sa

from surveil.config.service import ServiceSettings
from surveil.domain.errors import InputError, quoted
from surveil.notify.configured_sinks import alert_sinks
from surveil.store import followers, outbox
from surveil.store.database import Store
from surveil.store.outbox import DEAD_LETTERS


@dataclass(frozen=True)
class Backlog:
    """Describes what one sink has yet to receive.

    waiting: the number of messages in the outbox for the sink.
    open_alerts: the number of alerts that the sink knows of, and whose closing event is to come.
    failure: why the first waiting message could not be delivered, or None.
    """

    sink: str
    configured: bool
    waiting: int
    open_alerts: int
    failure: str | None

    @property
    def state(self) -> str:
        if not self.configured:
            return "no longer configured: put it back, or use --move or --drop"
        if self.failure:
            return f"failing: {self.failure}"
        return "not yet tried" if self.waiting else "up to date"


def backlogs(store: Store, settings: ServiceSettings) -> list[Backlog]:
    """Returns the backlog of each configured sink, and then of each former sink that has one."""
    names = _configured_sinks(settings)
    with store.reading() as connection:
        depths, following = outbox.depths(connection), followers.counts(connection)
        return [
            Backlog(
                name,
                name in names,
                depths.get(name, 0),
                following.get(name, 0),
                next((row.failure for row in outbox.waiting(connection, name, 1)), None),
            )
            for name in dict.fromkeys([*names, *sorted({*depths, *following})])
        ]


def move(store: Store, settings: ServiceSettings, old: str, new: str) -> int:
    """Hands a former sink's messages and open alerts to another sink, and counts the messages."""
    configured = [sink.label for sink in alert_sinks(settings)]
    if old == DEAD_LETTERS:
        raise InputError("dead letters are not events, so no other sink can take them.")
    if new not in configured:
        raise InputError(f"there is no sink {quoted(new)}. There are {', '.join(configured)}.")
    with store.writing() as connection:
        _check_former(connection, settings, old)
        followers.move(connection, old, new)
        return outbox.move(connection, old, new)


def drop(store: Store, settings: ServiceSettings, sink: str) -> int:
    """Discards a former sink's messages and open alerts, and counts the messages."""
    with store.writing() as connection:
        _check_former(connection, settings, sink)
        followers.drop(connection, sink)
        return outbox.drop(connection, sink)


def skip(store: Store, sink: str) -> str:
    """Discards the failing message that holds up a sink's other messages, and returns its key."""
    with store.writing() as connection:
        rows = outbox.waiting(connection, sink, 1)
        if not rows or not rows[0].failure:
            raise InputError(f"the sink {quoted(sink)} is not failing on any message.")
        outbox.mark_delivered(connection, [rows[0].id])
    return str(rows[0].key)


def _configured_sinks(settings: ServiceSettings) -> list[str]:
    names = [sink.label for sink in alert_sinks(settings)]
    return [*names, DEAD_LETTERS] if settings.kafka else names


def _check_former(connection: sa.Connection, settings: ServiceSettings, sink: str) -> None:
    """Raises ``InputError`` unless the sink has left the configuration and has a backlog."""
    if sink in _configured_sinks(settings):
        raise InputError(f"the sink {quoted(sink)} is still configured. Remove it there first.")
    if sink not in outbox.depths(connection) and sink not in followers.counts(connection):
        raise InputError(f"no sink {quoted(sink)} is owed anything.")
