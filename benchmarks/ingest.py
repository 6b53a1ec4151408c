"""Messages a second from broker to store, beside a bare consumer's in the same run."""

import gc
import tempfile
import time
from contextlib import closing
from pathlib import Path

from kafka import KafkaConsumer, TopicPartition

from surveil.cli.load import send
from surveil.config.loader import load_settings
from surveil.daemon.main_loop import Daemon
from surveil.domain.periods import Calendar
from surveil.evaluation.simulation import LOCATIONS_CSV, simulate
from tests.brokers import broker
from tests.daemon.rig import configure, query


def main() -> None:
    # As in `surveil run`.
    gc.set_threshold(100_000)
    days = range(734_000, 738_000)
    feed = simulate(Calendar("day"), days, days[:0], seed=1)
    total = feed.counts.size
    with tempfile.TemporaryDirectory() as scratch, broker("noida") as address:
        folder = Path(scratch)
        (folder / "locations.csv").write_text(LOCATIONS_CSV)
        (folder / "counts.csv").write_text(feed.csv(days[0], days[-1]))
        config = configure(folder, address, period="day", locations="locations.csv")
        send(folder / "counts.csv", "s", config)
        settings, start, read = load_settings(config, {}), time.perf_counter(), 0
        with KafkaConsumer(bootstrap_servers=address, auto_offset_reset="earliest") as consumer:
            topic = settings.kafka.input_topic
            consumer.assign(
                [TopicPartition(topic, n) for n in consumer.partitions_for_topic(topic)]
            )
            while read < total:
                read += sum(map(len, consumer.poll(100, 10_000).values()))
            bare = total / (time.perf_counter() - start)
        with closing(Daemon(settings)) as daemon:
            start, cpu = time.perf_counter(), time.process_time()
            while query(folder, "select versions from streams") != [(total,)]:
                daemon.step()
            ours, cpu = total / (time.perf_counter() - start), time.process_time() - cpu
    print(f"ingest: {ours:,.0f} messages/s, {ours / bare:.2f} of a bare consumer's {bare:,.0f}")
    print(f"ingest: {total / cpu:,.0f} messages for each second of CPU time")


if __name__ == "__main__":
    main()
