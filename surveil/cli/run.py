import fcntl
import signal
from pathlib import Path

from surveil.cli.options import ConfigFile
from surveil.domain.errors import InputError


def run(config: ConfigFile) -> None:
    """Run the daemon until SIGTERM or Ctrl-C."""
    from surveil.config.loader import load_settings
    from surveil.service.daemon import Daemon
    from surveil.service.logs import log_as_json
    from surveil.web.server import serving

    settings = load_settings(config)
    log_as_json(settings.log.level)
    store = settings.store.url.removeprefix("sqlite:///")
    with Path(f"{store}.lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another daemon is using {store}. Stop it first.") from None
        daemon = Daemon(settings)
        stops: list[int] = []
        for stop in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stop, lambda number, _: stops.append(number))
        try:
            with serving(
                settings.http.listen, daemon.metrics.registry, daemon.healthy, daemon.ready
            ):
                while not stops:
                    daemon.step()
        finally:
            daemon.close()
