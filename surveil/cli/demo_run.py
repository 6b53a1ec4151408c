"""Runs the demo: its daemon, its simulated clock and its feed."""

import json
import sys
import tempfile
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from surveil.config.loader import load_settings
from surveil.config.service import ServiceSettings
from surveil.daemon.main_loop import Daemon
from surveil.domain.clock import system_clock
from surveil.domain.errors import InputError
from surveil.domain.periods import SECOND, Calendar
from surveil.evaluation import demo_feed
from surveil.evaluation.simulation import Feed
from surveil.formats.stream_files import open_stream
from surveil.ingest.messages import write_messages
from surveil.kafka_clients import Publisher

_DAYS = Calendar("day")
# The simulated clock stops at this time of each day, for the scan.
_SCAN_HOUR = 7 * 3600 * SECOND
# The demo waits at most this long for the daemon to finish one day's work.
_SETTLE_TIMEOUT_SECONDS = 1800
# ``send_feed`` looks for newly complete periods at this interval.
_POLL_SECONDS = 5


class _Printer:
    """Acts as a sink that prints one line for each event."""

    def send(self, messages: Iterable[tuple[str, bytes]]) -> None:
        for event in (json.loads(body) for _, body in messages):
            print("{as_of}  {event:8}  {alert_id}  {summary}".format(**event), flush=True)


class _Source:
    """Sends each period of the feeds once it is complete, through Kafka or else the drop folder."""

    def __init__(self, settings: ServiceSettings, feeds: Mapping[str, Feed]) -> None:
        self._settings, self._feeds = settings, feeds
        self._streams = {each.name: open_stream(each) for each in settings.streams}
        self._next = {name: feed.first_period for name, feed in feeds.items()}
        kafka = settings.kafka
        self._publisher = Publisher(kafka, kafka.input_topic) if kafka else None

    def catch_up(self, now: int) -> None:
        """Sends the periods that are complete at ``now`` and have not been sent yet."""
        for name, feed in self._feeds.items():
            first, last = self._next[name], feed.calendar.last_complete(now)
            if first <= last:
                self._send(name, feed.part(first, last))
                self._next[name] = last + 1

    def close(self) -> None:
        if self._publisher:
            self._publisher.close()

    def _send(self, name: str, part: Feed) -> None:
        """Sends part of a simulated feed to Kafka, or puts it in the drop folder."""
        kafka, folder = self._settings.kafka, self._settings.folder
        if kafka and self._publisher:
            bodies = write_messages(self._streams[name], part.reports(), kafka.fields)
            self._publisher.send([(name, body) for body in bodies])
        elif folder:
            file = folder.path / f"{name}.{part.first_period}.tmp"
            file.write_text(part.csv(part.first_period, part.first_period + len(part.counts) - 1))
            file.rename(file.with_suffix(".csv"))


def run_demo(broker: str | None, listen: str | None) -> None:
    """Runs the daemon on a simulated clock, with one scan a day up to the last Monday.

    With ``listen``, the daemon also serves its pages, and then goes on in real time.
    """
    end = _last_simulated_day()
    feeds = _announced_feeds(end)
    print("The first scans replay the history, and may compile their code.", file=sys.stderr)
    instants = _scan_instants(end)
    simulated_now: int | None = next(instants)

    def clock() -> int:
        return simulated_now or system_clock()

    with ExitStack() as stack:
        settings = _configure(
            Path(stack.enter_context(tempfile.TemporaryDirectory())), broker, listen
        )
        daemon = stack.enter_context(closing(Daemon(settings, clock, {"terminal": _Printer()})))
        source = stack.enter_context(closing(_Source(settings, feeds)))
        if listen:
            _serve(stack, daemon)
        while simulated_now:
            source.catch_up(simulated_now)
            daemon.settle(_SETTLE_TIMEOUT_SECONDS)
            simulated_now = next(instants, None)
            if simulated_now is None and not listen:
                return
        source.catch_up(clock())
        daemon.settle(_SETTLE_TIMEOUT_SECONDS)
        print(f"Up to date. See {settings.http.base_url}/ until Ctrl-C.", flush=True)
        while True:
            source.catch_up(clock())
            daemon.step()


def send_feed(config: Path) -> None:
    """Sends the demo's feed in real time to a daemon elsewhere that has the demo's streams."""
    from kafka.errors import KafkaError

    settings, feeds = load_settings(config), _announced_feeds(_last_simulated_day())
    if settings.kafka is None or not feeds.keys() <= {each.name for each in settings.streams}:
        raise InputError(f"{config} needs a `kafka` section and the streams {', '.join(feeds)}.")
    with closing(_Source(settings, feeds)) as source:
        while True:
            try:
                source.catch_up(system_clock())
            except (KafkaError, ConnectionError) as error:
                print(f"Kafka did not take the feed, will try again: {error}", file=sys.stderr)
            time.sleep(_POLL_SECONDS)


def _last_simulated_day() -> date:
    return demo_feed.last_monday(_DAYS.date_at(system_clock() - _SCAN_HOUR))


def _scan_instants(end: date) -> Iterator[int]:
    """Yields the time of the scan on each simulated day, up to ``end``."""
    for days in range(demo_feed.WATCHED_DAYS, -1, -1):
        yield _DAYS.midnight(end - timedelta(days)) + _SCAN_HOUR


def _announced_feeds(end: date) -> dict[str, Feed]:
    """Builds the demo's feeds, and prints the outbreaks that are planted in them."""
    feeds, planted = demo_feed.demo_feeds(end)
    for outbreak in planted:
        print(f"Planted: {outbreak}.", flush=True)
    return feeds


def _configure(folder: Path, broker: str | None, listen: str | None) -> ServiceSettings:
    """Writes the demo's configuration and locations into ``folder``, and loads the settings."""
    (folder / "locations.csv").write_text(demo_feed.demo_locations())
    tree: dict[str, Any] = {"streams": demo_feed.demo_streams("locations.csv")}
    if broker:
        # An earlier run's reports would be in this run's future.
        name = f"surveil.demo.{uuid.uuid4().hex[:8]}"
        topics = {f"{each}_topic": f"{name}.{each}" for each in ("input", "alert", "dead_letter")}
        tree["kafka"] = {"bootstrap_servers": broker, "group_id": name, **topics}
    else:
        tree["folder"] = {"path": "drop", "settle": 0}
    if listen:
        tree["http"] = {"listen": listen}
    (folder / "demo.yaml").write_text(json.dumps(tree))
    return load_settings(folder / "demo.yaml", {})


def _serve(stack: ExitStack, daemon: Daemon) -> None:
    """Serves the daemon's pages and metrics until ``stack`` closes."""
    from surveil.web.backend import Backend
    from surveil.web.server import serving

    backend = Backend(daemon.store, lambda: daemon.settings, lambda: daemon.streams, daemon.clock)
    http, probes = daemon.settings.http, (daemon.metrics.registry, daemon.healthy, daemon.ready)
    stack.enter_context(serving(http.listen, *probes, backend))
    print(f"Serving {http.base_url}/ as the clock runs.", flush=True)
