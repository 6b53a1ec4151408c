"""Runs a daemon for tests, on a clock that the test sets."""

import json
import sqlite3
import time
from contextlib import closing
from datetime import date, timedelta

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition

from surveil.config.loader import load_settings
from surveil.daemon.main_loop import Daemon
from surveil.domain.periods import SECOND, Calendar

instant = Calendar("day").parse_instant
DAY = 86_400 * SECOND
CHEAP = {"calibration_years": 0, "replicates": 99, "baseline": "moving-mean"}
# Seconds. Any scan may be the one that compiles the kernels, on a slow and busy machine.
PATIENCE = 600


def configure(folder, address=None, *, service=None, **stream):
    """Writes a configuration with one stream, "s", and returns its path.

    The source is Kafka at ``address``, or else a drop folder. ``service`` overrides top-level
    settings, except that its ``kafka`` is merged into the Kafka settings.
    """
    topics = {f"{t}_topic": f"{folder.name}.{t}" for t in ("input", "alert", "dead_letter")}
    service = dict(service or {})
    kafka = {"bootstrap_servers": address, "group_id": folder.name, **topics}
    tree = {
        "kafka": address and kafka | service.pop("kafka", {}),
        "folder": None if address else {"path": "drop", "settle": 0},
        "sinks": [{"type": "jsonl", "path": "alerts.jsonl"}],
        "streams": [{"name": "s", "period": "week", **stream}],
    }
    folder.mkdir(exist_ok=True)
    (folder / "surveil.yaml").write_text(json.dumps(tree | service, default=str))
    return folder / "surveil.yaml"


class Rig(Daemon):
    """A rig is a daemon whose clock shows ``now``, and which the test steps itself."""

    def __init__(self, config, now, sinks=None):
        self.folder, self.now = config.parent, instant(now)
        super().__init__(load_settings(config, {}), lambda: self.now, sinks)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def metric(self, name, **labels):
        return self.metrics.registry.get_sample_value(f"surveil_{name}", labels)

    def settle(self, timeout=PATIENCE):
        super().settle(timeout)

    def until(self, condition, seconds=PATIENCE):
        """Steps the daemon until the condition holds, and fails after ``seconds``."""
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "it did not happen"
            self.step()

    def at(self, now):
        """Sets the clock, and lets the daemon finish all that is then due."""
        self.now = instant(now)
        self.settle()

    def drop(self, name, text):
        """Puts a whole file in the drop folder at once."""
        (self.folder / "dropping").write_text(text)
        (self.folder / "dropping").rename(self.folder / "drop" / name)


def weeks(last, counts):
    """Returns a CSV table of one weekly series, which ends with the week of the Monday ``last``."""
    days = (date.fromisoformat(last) - timedelta(weeks=n) for n in reversed(range(len(counts))))
    return "date,count\n" + "".join(f"{d},{n}\n" for d, n in zip(days, counts, strict=True))


def query(folder, sql):
    with closing(sqlite3.connect(folder / "surveil.db")) as connection:
        return connection.execute(sql).fetchall()


def delivered(folder):
    """Returns the events that the JSON lines sink has written."""
    file = folder / "alerts.jsonl"
    return [json.loads(line) for line in file.read_text().splitlines()] if file.exists() else []


def admin(address):
    return closing(KafkaAdminClient(bootstrap_servers=address))


def create_topic(address, topic, partitions=1):
    with admin(address) as client:
        client.create_topics({topic: {"num_partitions": partitions}})


def publish(address, topic, messages, partitions=1):
    """Deals the messages out to the partitions in turn."""
    with closing(KafkaProducer(bootstrap_servers=address, linger_ms=5)) as producer:
        bodies = (m if isinstance(m, bytes) else json.dumps(m).encode() for m in messages)
        sent = [producer.send(topic, b, partition=n % partitions) for n, b in enumerate(bodies)]
        for future in sent:
            future.get(60)


def read_topic(address, topic):
    """Returns every message in the topic, parsed as JSON."""
    values = []
    with KafkaConsumer(bootstrap_servers=address, auto_offset_reset="earliest") as consumer:
        partitions = [TopicPartition(topic, n) for n in consumer.partitions_for_topic(topic)]
        consumer.assign(partitions)
        ends = consumer.end_offsets(partitions)
        while any(consumer.position(p) < end for p, end in ends.items()):
            polled = consumer.poll(200, 1_000_000)
            values += [json.loads(r.value) for records in polled.values() for r in records]
    return values
