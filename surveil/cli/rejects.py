"""Defines ``surveil rejects``, which lists and resends the messages and files that were refused."""

import json
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from surveil.cli.options import ConfigFile
from surveil.domain.clock import system_clock
from surveil.domain.errors import InputError

if TYPE_CHECKING:
    from surveil.config.service import ServiceSettings
    from surveil.store.database import Store

rejects = typer.Typer(help="List what was refused, and send it again.", no_args_is_help=True)

OfStream = Annotated[str | None, typer.Option("--stream", help="Only this stream's.")]
WithCause = Annotated[str | None, typer.Option("--cause", help="Only if the cause has this text.")]
_SHOWN_CAUSES = 10
"""``resend`` prints this many of the most common causes."""


@rejects.command("list")
def list_(
    config: ConfigFile,
    stream: OfStream = None,
    cause: WithCause = None,
    limit: Annotated[int, typer.Option(min=1, max=10_000, help="Show this many newest.")] = 50,
    messages: Annotated[
        bool, typer.Option("--messages", help="Show each message too, with any case's details.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show the rejects that wait, with their causes."""
    from surveil.store.rejects import load_rejects, waiting_rejects

    with _open_store(config) as (settings, store), store.reading() as connection:
        ids = waiting_rejects(connection, stream=stream, cause=cause)
        rows = load_rejects(connection, ids[-limit:])
    shown = [_described(row, messages) for row in rows]
    if not messages:
        for each in shown:
            each["cause"] = _shown_cause(settings, each["stream"], each["cause"])
    if as_json:
        print(json.dumps({"waiting": len(ids), "rejects": shown}))
        return
    for each in shown:
        origin = ":".join(map(str, each["origin"].values()))
        print(_one_line(f"{each['id']:>6}  {each['received_at']}  {origin}  {each['cause']}"))
        if each.get("value"):
            print(_one_line(f"{'':8}{each['value']}"))
    more = f" These are the last {len(shown):,}." if len(ids) > len(shown) else ""
    print(f"Rejects waiting: {len(ids):,}.{more}", file=sys.stderr)


@rejects.command()
def resend(
    config: ConfigFile,
    ids: Annotated[
        list[int] | None, typer.Argument(min=1, max=2**31 - 1, help="By default, all that wait.")
    ] = None,
    stream: OfStream = None,
    cause: WithCause = None,
) -> None:
    """Read rejects again under the present configuration, and store those that now pass."""
    from surveil.formats.stream_files import open_stream
    from surveil.operations import resend
    from surveil.store.rejects import waiting_rejects

    with _open_store(config) as (settings, store):
        streams = {each.name: open_stream(each) for each in settings.streams}
        with store.reading() as connection:
            chosen = waiting_rejects(connection, ids=ids or (), stream=stream, cause=cause)
        if unknown := sorted(set(ids or ()) - set(chosen)):
            raise InputError(f"no reject {unknown[0]} is waiting. See surveil rejects list.")
        refused = resend.resend(store, settings, streams, chosen, system_clock())
    print(f"Accepted {len(chosen) - len(refused):,} of {len(chosen):,}.")
    causes = Counter(_shown_cause(settings, stream, cause) for cause in refused.values())
    for text, times in causes.most_common(_SHOWN_CAUSES):
        print(_one_line(f"Still refused ({times:,}): {text}"))


@contextmanager
def _open_store(config: Path) -> Iterator[tuple["ServiceSettings", "Store"]]:
    from surveil.config.loader import load_settings
    from surveil.store.database import Store

    settings = load_settings(config)
    with closing(Store(settings.store.url)) as store:
        yield settings, store


def _shown_cause(settings: "ServiceSettings", stream: str | None, cause: str) -> str:
    """Returns a reject's cause, without its counts if the small-count rule applies."""
    from surveil.alerts.small_counts import without_counts

    return without_counts(cause) if settings.small_counts.hides(stream) else cause


def _described(row: Any, with_message: bool) -> dict[str, Any]:
    """Returns a stored reject as JSON, with the message itself only if asked."""
    from surveil.domain.periods import to_datetime

    return {
        "id": row.id,
        "received_at": f"{to_datetime(row.received_at):%Y-%m-%dT%H:%M:%SZ}",
        "stream": row.stream,
        "origin": row.origin,
        "cause": row.cause,
    } | ({"value": row.value.decode(errors="backslashreplace")} if with_message else {})


def _one_line(text: str) -> str:
    """Escapes control characters, so that a sender's text cannot move the terminal's cursor."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
