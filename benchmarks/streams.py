"""One round of default scans of many calibrated streams, while reports keep coming from Kafka.

Each stream has 400 locations and five years of weeks of a rare disease. Ten different histories
are calibrated, and the streams are copies of them, so that the set-up takes minutes and not hours.
"""

import argparse
import gc
import json
import logging
import resource
import tempfile
import threading
import time
from collections.abc import Mapping
from contextlib import closing
from datetime import date
from pathlib import Path

import numpy as np
from prometheus_client import generate_latest

from surveil.config.loader import load_settings
from surveil.config.service import ServiceSettings
from surveil.config.streams import Stream
from surveil.daemon.main_loop import Daemon
from surveil.detection.calibration import calibration_periods
from surveil.detection.replay import replay
from surveil.domain.past import PastPeriod
from surveil.domain.periods import SECOND, Calendar
from surveil.domain.reports import NO_TIME, Reports
from surveil.domain.versions import Versions
from surveil.kafka_clients import Publisher
from surveil.store import reports
from surveil.store.past import save_past
from tests.brokers import broker
from tests.daemon.rig import configure

WEEK = Calendar("week")
LAST = WEEK.period_of(date(2025, 6, 2))
NOW = WEEK.end(LAST) + 7 * 3600 * SECOND
PLACES = tuple(f"{n:03}" for n in range(400))
_WEEKS = 260
_HISTORIES = 10
_MESSAGES_A_SECOND = 100


def history(seed: int) -> Versions:
    """From 3 to 40 cases a week in all, so 90 to 99 in 100 cells are zero."""
    rng, weeks = np.random.default_rng(seed), np.arange(LAST + 1 - _WEEKS, LAST + 1)
    shares = np.random.default_rng(0).dirichlet(np.full(len(PLACES), 2))
    totals = np.geomspace(3, 40, _HISTORIES)[seed] * np.exp(0.4 * np.sin(weeks / 52.18 * 2 * np.pi))
    counts = rng.poisson(np.outer(totals, shares) * rng.gamma(5, 1 / 5, (_WEEKS, len(PLACES))))
    row, column = np.nonzero(counts)
    days, cases = WEEK.first_days(weeks[row]), counts[row, column].astype(float)
    table = Reports(PLACES, column, days, np.zeros_like(row), cases, np.full(len(row), NO_TIME))
    return Versions.received(table, NOW)


def calibrated(stream: Stream, versions: Versions) -> list[PastPeriod]:
    """As it stood after last week's scan."""
    timeline = stream.timeline(versions)
    return [replay(stream, timeline, p) for p in calibration_periods(stream, timeline, LAST - 1)]


def fill(daemon: Daemon, pasts: dict[int, list[PastPeriod]]) -> int:
    histories, stored = [history(seed) for seed in range(_HISTORIES)], 0
    for number, stream in enumerate(daemon.streams.values()):
        versions = histories[seed := number % _HISTORIES]
        if seed not in pasts:
            pasts[seed] = calibrated(stream, versions)
        with daemon.store.writing() as connection:
            reports.append_versions(connection, stream.name, versions)
            row = reports.stream_row(connection, stream.name)
            save_past(connection, row.id, stream.fingerprint, row.versions, range(0), pasts[seed])
        stored += len(versions)
    return stored


def keep_sending(settings: ServiceSettings, stop: threading.Event) -> None:
    """Reports for the week that has begun."""
    rng, day = np.random.default_rng(1), str(WEEK.first_day(LAST + 1))
    with closing(Publisher(settings.kafka, settings.kafka.input_topic)) as publisher:
        while not stop.wait(1):
            name = settings.streams[rng.integers(len(settings.streams))].name
            places = rng.choice(PLACES, _MESSAGES_A_SECOND).tolist()
            rows = ({"stream": name, "location": p, "date": day, "count": 1} for p in places)
            publisher.send((name, json.dumps(row).encode()) for row in rows)


def one_round(folder: Path, address: str, streams: int, pasts: dict) -> Mapping[str, float]:
    names = [f"disease-{n}" for n in range(streams)]
    template = {"names": names, "period": "week", "locations": "../locations.csv"}
    config = configure(folder, address, service={"streams": [], "templates": [template]})
    settings, stop = load_settings(config, {}), threading.Event()
    with closing(Daemon(settings, lambda: NOW)) as daemon:
        stored, metric = fill(daemon, pasts), daemon.metrics.registry.get_sample_value
        sender = threading.Thread(target=keep_sending, args=(settings, stop), daemon=True)
        sender.start()
        wall, cpu = time.perf_counter(), time.process_time()
        daemon.settle(3600)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        stop.set()
        sender.join()
        scrape = time.process_time()
        page = generate_latest(daemon.metrics.registry).splitlines()
        scrape = time.process_time() - scrape
        return {
            "streams": streams,
            "stored reports": stored,
            "store MB": round(daemon.store.path.stat().st_size / 1e6),
            "scans": metric("surveil_scan_duration_seconds_count"),
            "seconds": round(wall, 1),
            "CPU seconds": round(cpu, 1),
            "messages taken in": metric("surveil_messages_total", {"outcome": "accepted"}),
            "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
            "series": sum(not line.startswith(b"#") for line in page),
            "scrape CPU seconds": round(scrape, 2),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("streams", type=int, nargs="*", default=[100, 1000])
    # The clock stands still, which the daemon would warn of.
    logging.disable(logging.WARNING)
    # As in `surveil run`.
    gc.set_threshold(100_000)
    with tempfile.TemporaryDirectory() as scratch, broker("noida") as address:
        points = np.random.default_rng(0).uniform(0, 600, (len(PLACES), 2))
        rows = (f"{place},{x:.1f},{y:.1f}\n" for place, (x, y) in zip(PLACES, points, strict=True))
        Path(scratch, "locations.csv").write_text("location,x,y\n" + "".join(rows))
        pasts: dict[int, list[PastPeriod]] = {}
        for number in parser.parse_args().streams:
            start = time.process_time()
            figures = one_round(Path(scratch, f"round-{number}"), address, number, pasts)
            setting_up = time.process_time() - start - figures["CPU seconds"]
            print(json.dumps({**figures, "set-up CPU seconds": round(setting_up)}), flush=True)


if __name__ == "__main__":
    main()
