from surveil.cli.options import ConfigFile


def check(config: ConfigFile) -> None:
    """Validate the configuration and the files that it names."""
    from surveil.config.loader import load_settings
    from surveil.ingest.kafka import client_options
    from surveil.ingest.streams import open_stream

    settings = load_settings(config)
    if settings.kafka:
        client_options(settings.kafka)
    for stream in [open_stream(stream) for stream in settings.streams]:
        print(f"{stream.name}: ok ({stream.calendar.name}, locations: {len(stream.geography)})")
