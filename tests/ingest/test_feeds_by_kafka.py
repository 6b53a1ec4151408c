"""Tests feeds that reach the store through Kafka."""

import json
import logging
from contextlib import closing
from datetime import date, timedelta

import numpy as np
import pytest
from kafka import KafkaAdminClient, KafkaProducer
from prometheus_client import generate_latest

from surveil.cli.load import send
from surveil.config.loader import load_settings
from surveil.daemon.main_loop import Daemon
from tests.brokers import broker
from tests.daemon.rig import PATIENCE, configure, delivered, instant, query

MONDAYS = [date(2023, 1, 2) + timedelta(weeks=n) for n in range(42)]
PLACES = "ABCDEF"


@pytest.fixture(scope="module")
def address():
    with broker("noida") as address:
        yield address


def settings_in(folder, address, **stream):
    topics = (f"{folder.name}.{topic}" for topic in ("input", "alert", "dead_letter"))
    with closing(KafkaAdminClient(bootstrap_servers=address)) as admin:
        admin.create_topics({t: {"num_partitions": 1, "replication_factor": 1} for t in topics})
    cheap = {"calibration_years": 0, "detectors": ["negbin-lr"], "replicates": 99}
    return load_settings(configure(folder, address, **cheap, **stream), {})


def publish(settings, messages, **options):
    kafka = settings.kafka
    with closing(KafkaProducer(bootstrap_servers=list(kafka.bootstrap_servers), **options)) as out:
        for message in messages:
            body = message and json.dumps({"stream": "s"} | message, default=str).encode()
            out.send(kafka.input_topic, body, b"s")
        out.flush()


def line_list(counts, week, random):
    """One week's cases as a source tells them: some twice, some wrongly at first, some in error."""

    def version(case, hour, place=None, weeks_off=0, **more):
        day = MONDAYS[week + weeks_off] + timedelta(int(random.integers(5)))
        where = {"location": place, "date": day, "value": 123.456} if place else {}
        reported = f"{MONDAYS[week] + timedelta(6)}T{hour:02}:00:00Z"
        return {"case_id": f"secret-{week}-{case}", "reported_at": reported, **where, **more}

    for case, place in enumerate(np.repeat(list(PLACES), counts[week]).tolist()):
        yield from [version(case, 12, place)] * int(random.integers(1, 3))
        if random.random() < 0.3:
            yield version(case, 9, "F", -int(week > 0 and random.random() < 0.5))
        if random.random() < 0.1:
            yield version(case, 10, withdrawn=True)
    for case in range(-30 if week > 38 else -1, 0):
        yield from (version(case, 9, "E"), version(case, 11, withdrawn=True))


def test_a_line_list_in_any_order_gives_the_same_alerts_as_its_final_counts(
    address, tmp_path, caplog
):
    caplog.set_level(logging.DEBUG, "surveil")
    random = np.random.default_rng(5)
    counts = random.poisson(3, (41, len(PLACES)))
    counts[39:, :2] += [[12], [25]]
    locations = tmp_path / "locations.csv"
    locations.write_text("location,x,y\n" + "".join(f"{p},{i},0\n" for i, p in enumerate(PLACES)))
    kinds = {
        "cases": lambda week: line_list(counts, week, random),
        "counts": lambda week: (
            {"location": place, "date": MONDAYS[week], "count": int(count)}
            for place, count in zip(PLACES, counts[week], strict=True)
        ),
    }
    for kind, reports in kinds.items():
        settings, clock = settings_in(tmp_path / kind, address, locations=locations), [0]
        with closing(Daemon(settings, lambda: clock[0])) as daemon:  # noqa: B023
            for weeks in (range(40), [40]):
                messages = [message for week in weeks for message in reports(week)]
                publish(settings, random.permutation(messages))
                clock[0] = instant(str(MONDAYS[weeks[-1] + 1]))
                daemon.settle(PATIENCE)
            metrics = generate_latest(daemon.metrics.registry).decode()
        shown = json.dumps(delivered(tmp_path / kind)) + metrics + caplog.text
        assert not any(text in shown for text in ("secret", "123.456"))
        assert not query(tmp_path / kind, "select cause from rejects")
    events = delivered(tmp_path / "cases")
    assert events == delivered(tmp_path / "counts")
    assert [(e["event"], sorted(e["locations"])) for e in events] == [
        ("opened", ["A", "B"]),
        ("updated", ["A", "B"]),
    ]


def test_compressed_batches_and_tombstones_are_read(address, tmp_path):
    settings = settings_in(tmp_path / "packed", address)
    codecs = ["gzip", "snappy", "lz4", "zstd"]
    for monday, codec in zip(MONDAYS, codecs, strict=False):
        messages = [{"date": monday, "count": count} for count in range(50)]
        publish(settings, [*messages, None], compression_type=codec, linger_ms=100)
    with closing(Daemon(settings, lambda: instant("2023-02-01"))) as daemon:
        daemon.settle(PATIENCE)
        read = daemon.metrics.registry.get_sample_value
        outcomes = ("accepted", "tombstone", "rejected")
        assert [read("surveil_messages_total", {"outcome": o}) for o in outcomes] == [200, 4, 0]


def test_a_line_list_that_is_sent_twice_counts_once(address, tmp_path):
    settings, table = settings_in(tmp_path / "sent", address), tmp_path / "cases.csv"
    table.write_text("case_id,date,withdrawn\na,2023-01-03,\nb,2023-01-04,\nc,2023-01-04,\nb,,1\n")
    for _ in range(2):
        send(table, "s", tmp_path / "sent" / "surveil.yaml")
    with closing(Daemon(settings, lambda: instant("2023-01-09"))) as daemon:
        daemon.settle(PATIENCE)
        read = daemon.metrics.registry.get_sample_value
        assert read("surveil_observed_cases", {"stream": "s"}) == 2
