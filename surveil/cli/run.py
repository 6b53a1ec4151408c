"""Defines ``surveil run``, which runs the daemon."""

import gc
import logging
import os
import signal
from contextlib import closing

from surveil.cli.options import ConfigFile

_log = logging.getLogger(__name__)
_YOUNG_OBJECTS = 100_000
"""The garbage collector runs once this many new objects have built up."""


def run(config: ConfigFile) -> None:
    """Run the daemon until SIGTERM or Ctrl-C. SIGHUP reloads the configuration."""
    signals: set[int] = set()
    stops = {signal.SIGTERM, signal.SIGINT}
    for number in (*stops, signal.SIGHUP):
        signal.signal(number, lambda number, _: signals.add(number))

    import prometheus_client

    from surveil.config.loader import load_settings
    from surveil.daemon.main_loop import Daemon
    from surveil.telemetry.logs import log_as_json
    from surveil.web.backend import Backend
    from surveil.web.server import serving

    settings = load_settings(config)
    log_as_json(settings.log.level)
    prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]
    # A batch holds many short-lived objects, which the collector would walk again and again.
    gc.set_threshold(_YOUNG_OBJECTS)
    with closing(Daemon(settings)) as daemon:
        backend = Backend(
            daemon.store, lambda: daemon.settings, lambda: daemon.streams, daemon.clock
        )
        probes = daemon.metrics.registry, daemon.healthy, daemon.ready
        with serving(settings.http.listen, *probes, backend) as port:
            _log.info("started", extra={"fields": {"streams": len(daemon.streams), "port": port}})
            while not signals & stops:
                if signal.SIGHUP in signals:
                    signals.remove(signal.SIGHUP)
                    daemon.reload(lambda: load_settings(config))
                    log_as_json(daemon.settings.log.level)
                daemon.step()
    _log.info("stopped")
    if not daemon.close():
        # A normal exit would wait for the threads that still run. Exiting now is safe, since the
        # store keeps each of their transactions whole or not at all.
        os._exit(0)
