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
    from surveil.ingest.kafka import client_options
    from surveil.service import delivery
    from surveil.service.opening import check_places, open_streams

    settings = load_settings(config)
    if settings.kafka:
        client_options(settings.kafka)
    delivery.check_sinks(settings)
    streams = open_streams(settings.streams)
    check_places(settings, streams)
    for stream in streams.values():
        print(f"{stream.name}: ok ({stream.calendar.name}, locations: {len(stream.geography)})")
    if send_test:
        failures = dict(delivery.send_test(settings))
        for sink, failure in failures.items():
            print(f"sink {sink}: {f'failed: {failure}' if failure else 'sent'}")
        if any(failures.values()):
            raise typer.Exit(1)
