"""Runs one daemon through years of daily reports from Kafka, and watches what it holds on to."""

import argparse
import gc
import json
import tempfile
import threading
from contextlib import closing
from pathlib import Path

from prometheus_client import generate_latest

from studies import feeds
from surveil.config.loader import load_settings
from surveil.daemon.main_loop import Daemon
from surveil.kafka_clients import Publisher
from tests.brokers import broker


def held(daemon: Daemon) -> dict[str, float]:
    gc.collect()
    metric, path = daemon.metrics.registry.get_sample_value, daemon.store.path
    return {
        "resident MB": round(metric("process_resident_memory_bytes") / 1e6, 1),
        "objects": len(gc.get_objects()),
        "threads": threading.active_count(),
        "open files": metric("process_open_fds"),
        "store MB": round(path.stat().st_size / 1e6, 1),
        "messages": metric("surveil_messages_total", {"outcome": "accepted"}),
        "scans": metric("surveil_scan_duration_seconds_count"),
        "failures": metric("surveil_failures_total", {"stage": "scan"}),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=float, default=5)
    days, now = round(parser.parse_args().years * 365), feeds.scan_time(0)
    with tempfile.TemporaryDirectory() as scratch, broker("noida") as address:
        settings = load_settings(feeds.configure(Path(scratch, "soak"), address, {}), {})
        with (
            closing(Publisher(settings.kafka, settings.kafka.input_topic)) as publisher,
            closing(Daemon(settings, lambda: now)) as daemon,
        ):
            for day in range(days + 1):
                messages = [*feeds.messages(day), {"stream": "day", "count": "a bad one"}]
                publisher.send((each["stream"], json.dumps(each).encode()) for each in messages)
                now = feeds.scan_time(day)
                daemon.settle(1200)
                generate_latest(daemon.metrics.registry)
                if day == days or day % 365 in (0, 182):
                    print(json.dumps({"years": round(day / 365, 1)} | held(daemon)), flush=True)


if __name__ == "__main__":
    main()
