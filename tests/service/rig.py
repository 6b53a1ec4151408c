"""A daemon on a clock that the test sets. As a command, it is a daemon that can be killed."""

import json
import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path

from kafka import KafkaConsumer, TopicPartition

from surveil.config.loader import load_settings
from surveil.domain.periods import Calendar
from surveil.service.daemon import Daemon

instant = Calendar("day").parse_instant


def configure(folder, address=None, **stream):
    topics = {f"{t}_topic": f"{folder.name}.{t}" for t in ("input", "alert", "dead_letter")}
    tree = {
        "kafka": address and {"bootstrap_servers": address, "group_id": folder.name, **topics},
        "folder": None if address else {"path": "drop", "settle": 0},
        "sinks": [{"type": "jsonl", "path": "alerts.jsonl"}],
        "streams": [{"name": "s", "period": "week", **stream}],
    }
    folder.mkdir(exist_ok=True)
    (folder / "surveil.yaml").write_text(json.dumps(tree, default=str))
    return folder / "surveil.yaml"


def query(folder, sql):
    with closing(sqlite3.connect(folder / "surveil.db")) as connection:
        return connection.execute(sql).fetchall()


def delivered(folder):
    return [json.loads(line) for line in (folder / "alerts.jsonl").read_text().splitlines()]


def read_topic(address, topic, count):
    values, deadline = [], time.monotonic() + 30
    with KafkaConsumer(bootstrap_servers=address, auto_offset_reset="earliest") as consumer:
        consumer.assign([TopicPartition(topic, n) for n in consumer.partitions_for_topic(topic)])
        while len(values) < count and time.monotonic() < deadline:
            values += [json.loads(r.value) for rs in consumer.poll(200).values() for r in rs]
    return values


if __name__ == "__main__":
    now = instant(sys.argv[2])
    with closing(Daemon(load_settings(Path(sys.argv[1]), {}), lambda: now)) as daemon:
        daemon.settle()
