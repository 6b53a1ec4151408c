"""The contract with Kafka, on both test brokers and on the one that SURVEIL_TEST_KAFKA names."""

import json
import os
import sqlite3
import subprocess
import sys
import time
import uuid
from contextlib import closing, suppress
from datetime import date, timedelta

import pytest
from kafka import KafkaAdminClient

from surveil.cli.load import send
from surveil.config.loader import load_settings
from surveil.domain.periods import Calendar
from surveil.evaluation.simulation import LOCATIONS_CSV, simulate
from surveil.ingest.kafka import Publisher
from surveil.service.daemon import Daemon
from tests.brokers import broker
from tests.service.rig import configure, delivered, instant, query, read_topic
from tests.shared import shared

OWN = os.environ.get("SURVEIL_TEST_KAFKA")


@pytest.fixture(scope="module", params=["noida", "tansu", *filter(None, [OWN])])
def address(request):
    if request.param == OWN:
        yield OWN
    else:
        with broker(request.param) as address:
            yield address


def prepare(parent, address, **stream):
    folder = parent / uuid.uuid4().hex
    with closing(KafkaAdminClient(bootstrap_servers=address)) as admin:
        topic = {"num_partitions": 1, "replication_factor": 1}
        admin.create_topics(
            {f"{folder.name}.{t}": topic for t in ("input", "alert", "dead_letter")}
        )
    return folder, configure(folder, address, **stream)


def test_bad_messages_become_dead_letters_and_a_restart_reads_nothing_twice(address, tmp_path):
    folder, config = prepare(tmp_path, address)
    settings, good = load_settings(config, {}), {"stream": "s", "date": "2023-W10", "count": 7}
    changes = [{}, {"date": "2023-W53"}, {"count": -1}, {"date": "2031-01-06"}, {"count": 8}]
    bodies = [b"\xff", *(json.dumps(good | change).encode() for change in changes)]
    with closing(Publisher(settings.kafka, settings.kafka.input_topic)) as publisher:
        publisher.send(("s", body) for body in bodies)
    for _ in range(2):
        with closing(Daemon(settings, lambda: instant("2023-03-14"))) as daemon:
            daemon.settle(60)
            assert (
                daemon.metrics.registry.get_sample_value("surveil_observed_cases", {"stream": "s"})
                == 8
            )
    assert query(folder, "select count from reports") == [(7,), (8,)]
    letters = read_topic(address, settings.kafka.dead_letter_topic, 4)
    assert [letter["origin"]["offset"] for letter in letters] == [0, 2, 3, 4]
    for letter, cause in zip(letters, ["JSON", "2023-W53", "-1", "future"], strict=True):
        assert cause in letter["cause"]


def test_the_newport_outbreak_is_one_alert_that_opens_in_time_and_resolves(address, tmp_path):
    data = shared("data/salm_newport")
    folder, config = prepare(tmp_path, address, locations=data / "locations.csv")
    header, *rows = (data / "counts.csv").read_text().splitlines()
    mondays = [str(date(2011, 10, 3) + timedelta(weeks=n)) for n in range(19)]
    now = instant(mondays[0])
    with closing(Daemon(load_settings(config, {}), lambda: now)) as daemon:
        for before, monday in zip(["", *mondays], mondays, strict=False):
            new = [row for row in rows if before <= row.split(",")[1] < monday]
            (folder / "new.csv").write_text("\n".join([header, *new]) + "\n")
            send(folder / "new.csv", "s", config)
            now = instant(monday)
            daemon.settle(120)
            if monday == "2011-11-14":
                metric = daemon.metrics.registry.get_sample_value
                assert metric("surveil_open_alerts", {"stream": "s"}) == 1
                assert metric("surveil_observed_cases", {"stream": "s"}) == 41
    events = read_topic(address, f"{folder.name}.alert", len(delivered(folder)))
    assert events == delivered(folder)
    largest = max(events, key=lambda event: event["observed"])
    story = [event for event in events if event["alert_id"] == largest["alert_id"]]
    assert (story[0]["event"], story[-1]["event"]) == ("opened", "resolved")
    assert story[0]["as_of"] <= "2011-11-14"


def test_a_killed_daemon_ends_like_an_undisturbed_one(address, tmp_path):
    week = Calendar("week")
    last = week.period_of(date(2024, 6, 3))
    feed = simulate(week, range(last - 600, last + 1), range(last - 1, last + 1), seed=3)
    (tmp_path / "counts.csv").write_text(feed.csv(last - 600, last))
    (tmp_path / "locations.csv").write_text(LOCATIONS_CSV)
    ends = []
    for kills in ([], [1, feed.counts.size]):
        folder, config = prepare(tmp_path, address, locations=tmp_path / "locations.csv")
        send(tmp_path / "counts.csv", "s", config)
        command = [sys.executable, "-m", "tests.service.rig", config, "2024-06-10"]
        for stored in kills:
            with subprocess.Popen(command) as process:
                while process.poll() is None:
                    with suppress(sqlite3.Error):
                        if query(folder, "select count(*) from reports")[0][0] >= stored:
                            process.kill()
                    time.sleep(0.01)
            assert process.returncode == -9
        subprocess.run(command, check=True, timeout=240)
        counts = query(folder, "select location, day, count from reports order by 1, 2")
        ends.append((counts, {event["event_id"] for event in delivered(folder)}))
    assert ends[0] == ends[1]
    assert len(ends[0][0]) == feed.counts.size
    assert ends[0][1]
