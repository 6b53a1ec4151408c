"""Kills the daemon again and again, and compares its end with an undisturbed run's.

The disturbed run also has its broker restarted, and its messages repeated and shuffled over three
partitions. Each daemon is forked from this process once that has loaded the kernels.
"""

import argparse
import json
import logging
import os
import random
import select
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections import Counter
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from studies import feeds
from surveil.config.loader import load_settings
from surveil.daemon.main_loop import Daemon
from surveil.formats.stream_files import open_stream
from surveil.store import alerts, reports
from surveil.store.database import Store
from tests.brokers import Broker
from tests.daemon.rig import create_topic, publish, read_topic

STREAM = {"calibration_years": 0.1, "replicates": 99, "baseline": "moving-mean", "quiet": 1}
# A kill comes a random while, of this mean in seconds, after the daemon has begun such work.
MOMENTS = {"starting": 0.1, "storing": 0.003, "calibrating": 0.003, "recording": 0.003}
MOMENTS |= {"delivering": 0.003}
_TABLES = {"reports": "storing", "past_periods": "calibrating", "scans": "recording"}
_RESTART_DAYS = 5


class _Announcer:
    """Writes to a pipe when the daemon begins the work that is to be cut short."""

    def __init__(self, moment: str | None, pipe: int) -> None:
        self._moment, self._pipe = moment, pipe

    def begins(self, moment: str) -> None:
        if moment == self._moment:
            self._moment = None
            os.write(self._pipe, b"!")

    def statement(self, _: object, __: object, statement: str, *___: object) -> None:
        for table, moment in _TABLES.items():
            if statement.startswith(f"INSERT INTO {table} "):
                self.begins(moment)

    def send(self, messages: Iterable[tuple[str, bytes]]) -> None:
        self.begins("delivering")


def fork() -> int:
    """Once the other threads have ended, so that the child inherits no lock that is held."""
    for thread in set(threading.enumerate()) - {threading.current_thread()}:
        thread.join(1)
    return os.fork()


def fork_daemon(config: Path, day: int, moment: str | None) -> tuple[int, int]:
    """It ends by itself once the day's work is done. Gives its id, and the pipe to watch."""
    reading, writing = os.pipe()
    if child := fork():
        os.close(writing)
        return child, reading
    try:
        announcer = _Announcer(moment, writing)
        sa.event.listen(sa.Engine, "before_cursor_execute", announcer.statement)
        announcer.begins("starting")
        settings = load_settings(config, {})
        Daemon(settings, lambda: feeds.scan_time(day), {"announcer": announcer}).settle()
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def ended_by_kill(child: int, pipe: int) -> bool:
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    os.close(pipe)
    if code not in (0, -signal.SIGKILL):
        raise RuntimeError(f"the daemon ended with {code}")
    return bool(code)


def disturbed(config: Path, server: Broker, kills: int, rng: random.Random) -> Counter[str]:
    """Runs day after day until there have been this many kills, and one at each of the moments.

    Counts what was done.
    """
    topic, done, sent = f"{config.parent.name}.input", Counter[str](), list[feeds.Message]()
    create_topic(server.address, topic, 3)
    while done["kills"] < kills or not all(done[f"kills while {each}"] for each in MOMENTS):
        day = done["days"]
        sent += (new := feeds.messages(day))
        repeats = rng.choices(sent, k=len(new) // 2)
        mixed = rng.sample(new + repeats, len(new) + len(repeats))
        publish(server.address, topic, mixed, partitions=3)
        for moment, mean in MOMENTS.items():
            child, pipe = fork_daemon(config, day, moment)
            if moment == "storing" and day % _RESTART_DAYS == 1:
                time.sleep(rng.uniform(0, 0.2))
                server.stop()
                server.start()
                done["broker restarts"] += 1
            select.select([pipe], [], [])
            time.sleep(rng.expovariate(1 / mean))
            os.kill(child, signal.SIGKILL)
            if ended_by_kill(child, pipe):
                done.update(["kills", f"kills while {moment}"])
        ended_by_kill(*fork_daemon(config, day, None))
        done.update({"days": 1, "messages": len(new), "repeated messages": len(repeats)})
    return done


def undisturbed(config: Path, address: str, days: range) -> None:
    topic, now = f"{config.parent.name}.input", feeds.scan_time(days.start)
    with closing(Daemon(load_settings(config, {}), lambda: now)) as daemon:
        for day in days:
            publish(address, topic, feeds.messages(day))
            now = feeds.scan_time(day)
            daemon.settle()


def state(config: Path, days: int) -> tuple[Any, dict[str, Any]]:
    """Each stream's counts as known on each day, and the events by id."""
    settings, counts = load_settings(config, {}), []
    with closing(Store(settings.store.url)) as store, store.reading() as connection:
        for stream in map(open_stream, settings.streams):
            timeline = stream.timeline(reports.load_versions(connection, stream.name))
            for now in map(feeds.scan_time, range(days)):
                counts.append(timeline.snapshot(stream.due_period(now), now).series.counts.tolist())
        events = {row.event_id: row.body for row in connection.execute(alerts.events.select())}
    return counts, events


def deliveries(config: Path, address: str) -> dict[str, list[str]]:
    """The event ids that each sink has got."""
    lines = []
    for line in (config.parent / "alerts.jsonl").read_text().splitlines():
        # A kill may cut a line short.
        with suppress(ValueError):
            lines.append(json.loads(line))
    sinks = {"jsonl": lines, "kafka": read_topic(address, f"{config.parent.name}.alert")}
    return {sink: [event["event_id"] for event in events] for sink, events in sinks.items()}


def run(kills: int, seed: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as scratch, Broker("noida") as server:
        calm, rough = (feeds.configure(Path(scratch, n), server.address, STREAM) for n in "ab")
        create_topic(server.address, "a.input")
        undisturbed(calm, server.address, range(1))
        done = disturbed(rough, server, kills, random.Random(seed))
        undisturbed(calm, server.address, range(1, done["days"]))
        return dict(sorted(done.items())) | compared(calm, rough, server.address, done["days"])


def compared(calm: Path, rough: Path, address: str, days: int) -> dict[str, Any]:
    (counts, events), ended = state(calm, days), state(rough, days)
    got = deliveries(rough, address)
    return {
        "events": len(events),
        "events sent again": {sink: len(ids) - len(set(ids)) for sink, ids in got.items()},
        "same counts": ended[0] == counts,
        "same events": ended[1] == events,
        "all delivered": all(set(ids) == events.keys() for ids in got.values()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    logging.disable(logging.ERROR)
    result = run(arguments.kills, arguments.seed)
    print(json.dumps(result, indent=2))
    sys.exit(not all(result[key] for key in ("same counts", "same events", "all delivered")))


if __name__ == "__main__":
    main()
