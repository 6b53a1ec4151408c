"""Three instances share a topic and a PostgreSQL store. One is killed, and one paused for days.

Their end is compared with that of one undisturbed process on SQLite.
"""

import argparse
import json
import logging
import multiprocessing
import os
import signal
import sys
import tempfile
import time
import traceback
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from studies import feeds
from studies.faults import STREAM, compared, fork, undisturbed
from surveil.config.loader import load_settings
from surveil.daemon.main_loop import Daemon
from surveil.domain.periods import SECOND
from surveil.store import outbox, scans
from surveil.store.database import Store
from tests.brokers import broker
from tests.daemon.rig import create_topic, publish
from tests.postgres import postgres

_PARTITIONS = 6
_PATIENCE_SECONDS = 300


def fork_instance(config: Path, clock: Any, partitions: Any) -> int:
    """It keeps the number of its partitions in the shared value, once its scans at start are done.

    One of those that came late would fall between two scheduled scans, on half a day's reports.
    """
    if child := fork():
        return child
    try:
        daemon = Daemon(load_settings(config, {}), lambda: clock.value)
        metric = daemon.metrics.registry.get_sample_value
        while True:
            for _ in range(10):
                daemon.step()
            if all(
                metric("surveil_last_scan_duration_seconds", {"stream": s}) for s in feeds.HISTORY
            ):
                partitions.value = round(metric("surveil_consumer_partitions"))
    finally:
        traceback.print_exc()
        os._exit(1)


def until(what: str, condition: Any) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited in vain until {what}")
        time.sleep(0.1)


def finished(store: Store, now: int) -> bool:
    with store.reading() as connection:
        times = [scan.checked_at for scan in scans.last_scans(connection).values()]
        return times == [now] * len(feeds.HISTORY) and not outbox.depths(connection)


def disturbed(config: Path, address: str, days: int) -> dict[str, list[int]]:
    """Gives each instance's partitions before the faults and after them."""
    topic, url = f"{config.parent.name}.input", load_settings(config, {}).store.url
    create_topic(address, topic, _PARTITIONS)
    publish(address, topic, feeds.messages(0), _PARTITIONS)
    clock = multiprocessing.RawValue("q", feeds.scan_time(0))
    shares = [multiprocessing.RawValue("i", 0) for _ in range(3)]

    def shared_by(members: list[Any]) -> list[int]:
        even = [_PARTITIONS // len(members)] * len(members)
        until("the partitions are shared", lambda: [each.value for each in members] == even)
        return even

    with ExitStack() as stack:
        children = []
        for share in shares:
            children.append(fork_instance(config, clock, share))
            stack.callback(os.waitpid, children[-1], 0)
            stack.callback(os.kill, children[-1], signal.SIGKILL)
            # So the first, which will be paused, is the one that delivers.
            until("it reads", lambda share=share: share.value)
        before, store = shared_by(shares), stack.enter_context(closing(Store(url)))
        faults = {
            days // 4: (children[1], signal.SIGKILL),
            days // 2: (children[0], signal.SIGSTOP),
            days - 2: (children[0], signal.SIGCONT),
        }
        until("the first scans are done", lambda: finished(store, clock.value))
        for day in range(1, days):
            clock.value = feeds.scan_time(day) - 1800 * SECOND
            publish(address, topic, feeds.messages(day), _PARTITIONS)
            clock.value = feeds.scan_time(day)
            if day in faults:
                time.sleep(0.15)
                os.kill(*faults[day])
            until(f"day {day} is done", lambda: finished(store, clock.value))
        return {"partitions before": before, "partitions after": shared_by(shares[::2])}


def run(days: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as scratch, broker("tansu") as at, postgres() as database:
        store = {"url": database(), "takeover": 6, "lock_timeout": 6}
        calm = feeds.configure(Path(scratch, "a"), at, STREAM)
        rough = feeds.configure(Path(scratch, "b"), at, STREAM, store=store)
        create_topic(at, "a.input")
        undisturbed(calm, at, range(days))
        return {"days": days} | disturbed(rough, at, days) | compared(calm, rough, at, days)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=40, help="at least 6")
    logging.disable(logging.ERROR)
    result = run(max(6, parser.parse_args().days))
    print(json.dumps(result, indent=2))
    sys.exit(not all(result[key] for key in ("same counts", "same events", "all delivered")))


if __name__ == "__main__":
    main()
