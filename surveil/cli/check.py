"""Defines ``surveil check``, which validates a configuration."""

from typing import Annotated

import typer

from surveil.cli.options import ConfigFile


def check(
    config: ConfigFile,
    send_test: Annotated[
        bool, typer.Option("--send-test", help="Also send a test event to each sink.")
    ] = False,
) -> None:
    """Validate the configuration and the files that it names."""
    from surveil.config.loader import load_settings
    from surveil.daemon.load_streams import check_places, open_streams
    from surveil.kafka_clients import client_options
    from surveil.notify import dispatcher

    settings = load_settings(config)
    if settings.kafka:
        client_options(settings.kafka)
    dispatcher.check_sinks(settings)
    streams = open_streams(settings.streams)
    check_places(settings, streams)
    for stream in streams.values():
        print(f"{stream.name}: ok ({stream.calendar.name}, locations: {len(stream.geography)})")
    if send_test:
        failures = dict(dispatcher.send_test(settings))
        for sink, failure in failures.items():
            print(f"sink {sink}: {f'failed: {failure}' if failure else 'sent'}")
        if any(failures.values()):
            raise typer.Exit(1)
