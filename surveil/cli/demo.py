"""Defines ``surveil demo``, which runs the real daemon on a simulated feed."""

from pathlib import Path
from typing import Annotated

import typer


def demo(
    kafka: Annotated[str | None, typer.Option(help="Go through this test broker.")] = None,
    serve: Annotated[
        bool, typer.Option("--serve", help="Serve the pages and /metrics, and go on in real time.")
    ] = False,
    listen: Annotated[str, typer.Option(help="The address for --serve.")] = "127.0.0.1:9477",
    feed: Annotated[
        Path | None,
        typer.Option(help="Only send the feed, in real time, to this configuration's Kafka topic."),
    ] = None,
) -> None:
    """Run the daemon on a simulated feed, on a fast clock."""
    import signal
    from contextlib import suppress

    from surveil.cli.demo_run import run_demo, send_feed

    with suppress(KeyboardInterrupt):
        if serve or feed:
            signal.signal(signal.SIGTERM, signal.default_int_handler)
        if feed:
            send_feed(feed)
        else:
            run_demo(kafka, listen if serve else None)
