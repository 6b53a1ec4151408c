"""The contract with Kafka, on both test brokers and on the one that SURVEIL_TEST_KAFKA names."""

import os
import shutil
import threading
import uuid
from datetime import date, timedelta

import pytest
from kafka import KafkaConsumer, TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from surveil.cli.backup import backup
from surveil.cli.load import send
from surveil.config.service import KafkaSettings
from surveil.ingest import ingest_loop, kafka_source
from surveil.ingest.batches import Batch
from surveil.kafka_clients import Publisher
from surveil.store import reports
from surveil.web.backend import Backend
from surveil.web.server import serving
from tests.brokers import Broker, broker
from tests.daemon.rig import (
    CHEAP,
    Rig,
    admin,
    configure,
    create_topic,
    delivered,
    publish,
    query,
    read_topic,
)
from tests.programs import get
from tests.shared import shared

OWN = os.environ.get("SURVEIL_TEST_KAFKA")
NOW = "2023-03-14"


@pytest.fixture(scope="module")
def noida():
    with broker("noida") as address:
        yield address


@pytest.fixture(scope="module")
def tansu():
    with broker("tansu") as address:
        yield address


@pytest.fixture(params=["noida", "tansu", *filter(None, [OWN])])
def address(request):
    return OWN if request.param == OWN else request.getfixturevalue(request.param)


@pytest.fixture
def folder(tmp_path):
    """Its name begins the names of the test's topics."""
    return tmp_path / uuid.uuid4().hex


def counts(*numbers):
    return [{"stream": "s", "date": "2023-W10", "count": number} for number in numbers]


def stored(folder):
    return sorted(count for (count,) in query(folder, "select count from reports"))


def test_bad_messages_become_dead_letters_and_a_restart_reads_nothing_twice(
    address, folder, monkeypatch
):
    def fragile(records, *rest):
        assert all(record.value != b"poison" for record in records)
        return read_records(records, *rest)

    read_records = kafka_source.read_records
    monkeypatch.setattr(kafka_source, "read_records", fragile)
    config = configure(folder, address, **CHEAP)
    changes = [{}, {"date": "2023-W53"}, {"count": -1}, {"date": "2031-01-06"}, {"count": 8}]
    create_topic(address, f"{folder.name}.input")
    messages = [b"\xff", *(counts(7)[0] | change for change in changes), b"poison"]
    publish(address, f"{folder.name}.input", messages)
    for rejected in (5, 0):
        with Rig(config, NOW) as rig:
            rig.at(NOW)
            assert rig.metric("observed_cases", stream="s") == 8
            assert rig.metric("messages_total", outcome="rejected") == rejected
    assert stored(folder) == [7, 8]
    letters = read_topic(address, f"{folder.name}.dead_letter")
    causes = {letter["origin"]["offset"]: letter["cause"] for letter in letters}
    assert len(letters) == 5
    for offset, cause in {0: "JSON", 2: "2023-W53", 3: "-1", 4: "future", 6: "bug"}.items():
        assert cause in causes[offset]


def test_mapped_daily_and_mmwr_reports_come_from_all_partitions_and_are_committed(address, folder):
    streams = [{"name": n, "period": p, **CHEAP} for n, p in (("d", "day"), ("m", "mmwr-week"))]
    fields = {"stream": "disease", "date": "onset", "count": "n"}
    config = configure(folder, address, service={"streams": streams, "kafka": {"fields": fields}})
    topic = f"{folder.name}.input"
    create_topic(address, topic, 3)
    # MMWR 2020-W53 ends on Saturday 2 January. The newest report wins, in whatever partition.
    rows = [("m", "2020-W53", 5, 2), ("m", "2020-12-27", 4, 1), ("m", "2020-W52", 9, 1)]
    rows += [("d", "2021-01-02", 1, 1), ("d", "2021-01-02", 3, 3), ("d", "2021-01-02", 2, 2)]
    messages = [
        {"disease": s, "onset": day, "n": n, "reported_at": f"2021-01-03T0{hour}:00:00Z"}
        for s, day, n, hour in rows
    ]
    publish(address, topic, messages, partitions=3)
    with Rig(config, "2021-01-03T07:00Z") as rig, admin(address) as client:
        rig.settle()
        assert [rig.metric("observed_cases", stream=name) for name in "md"] == [5, 3]
        assert (rig.metric("consumer_partitions"), rig.metric("consumer_lag_messages")) == (3, 0)

        def committed():
            partitions = [TopicPartition(topic, n) for n in range(3)]
            offsets = client.list_group_offsets({folder.name: partitions})[folder.name]
            return [each.offset for each in offsets.values()]

        rig.until(lambda: committed() == [2, 2, 2])


def test_reports_that_come_later_are_read_without_a_new_look_at_the_topic(address, folder):
    config = configure(folder, address, service={"kafka": {"timeout": 300}}, **CHEAP)
    create_topic(address, f"{folder.name}.input", 3)
    with Rig(config, NOW) as rig:
        for total in (3, 6, 9):
            rig.settle(60)
            publish(address, f"{folder.name}.input", counts(1, 2, 3), partitions=3)
            # The next refresh of the offsets is 600 seconds away.
            rig.until(lambda total=total: len(stored(folder)) == total, seconds=120)
    assert stored(folder) == [1, 1, 1, 2, 2, 2, 3, 3, 3]


def test_a_missing_topic_is_named_and_waited_for_or_created(address, folder, caplog):
    config = configure(folder, address, service={"kafka": {"create_topics": False}}, **CHEAP)
    with Rig(config, NOW) as rig:
        rig.until(lambda: rig.metric("failures_total", stage="ingest"))
        assert (rig.ready(), rig.metric("source_up", source="kafka")) == (False, 0)
        assert f"the topic {folder.name}.input does not exist. Create it" in caplog.text
        (folder / "c.csv").write_text("date,count\n2023-03-06,4\n")
        send(folder / "c.csv", "s", configure(folder, address, **CHEAP))
        rig.settle()
        assert (rig.ready(), rig.metric("observed_cases", stream="s")) == (True, 4)


@pytest.mark.parametrize("again", [[7], [7, 8, 9, 10]], ids=["shorter", "longer"])
@pytest.mark.parametrize("restart", [False, True], ids=["running", "stopped"])
def test_a_recreated_topic_is_read_from_its_start(address, folder, again, restart):
    config, topic = configure(folder, address, **CHEAP), f"{folder.name}.input"
    create_topic(address, topic)
    publish(address, topic, counts(1, 2, 3))
    with Rig(config, NOW) as first:
        first.settle()
        if restart:
            first.close()
        with admin(address) as client:
            client.delete_topics([topic])
            client.create_topics({topic: {"num_partitions": 1}}, raise_errors=False)
        publish(address, topic, counts(*again))
        with Rig(config, NOW) if restart else first as rig:
            rig.at("2023-03-15")
            assert rig.metric("observed_cases", stream="s") == again[-1]
            assert rig.metric("topic_changed_timestamp_seconds", change="recreated") > 0
    assert stored(folder) == [1, 2, 3, *again]


def test_only_trimming_past_the_offset_is_a_loss(noida, folder):
    config, topic = configure(folder, noida, **CHEAP), f"{folder.name}.input"
    create_topic(noida, topic)
    for sent, start, lost in (((1, 2, 3), 1, 0), ((4, 5), 3, 0), ((6, 7, 8), 7, 2)):
        publish(noida, topic, counts(*sent))
        with admin(noida) as client:
            client.delete_records({TopicPartition(topic, 0): start})
        with Rig(config, NOW) as rig:
            rig.settle()
            assert rig.metric("lost_messages_total") == lost
            assert bool(rig.metric("topic_changed_timestamp_seconds", change="trimmed")) == bool(
                lost
            )
    assert stored(folder) == [2, 3, 4, 5, 8]


def test_a_topic_that_was_empty_at_a_late_offset_is_read_once_it_is_made_again(noida, folder):
    config, topic = configure(folder, noida, **CHEAP), f"{folder.name}.input"
    create_topic(noida, topic)
    publish(noida, topic, counts(1, 2, 3))
    with admin(noida) as client, Rig(config, NOW) as rig:
        client.delete_records({TopicPartition(topic, 0): 3})
        rig.settle()
        client.delete_topics([topic])
        client.create_topics({topic: {"num_partitions": 1}}, raise_errors=False)
        publish(noida, topic, counts(4))
        rig.settle(60)
    assert stored(folder) == [4]


def test_reports_that_the_store_cannot_take_do_not_hold_up_other_streams(
    noida, folder, monkeypatch
):
    def append_versions(connection, name, versions):
        real(connection, name, versions)
        assert name == "s"

    real = reports.append_versions
    monkeypatch.setattr(reports, "append_versions", append_versions)
    streams = [{"name": name, "period": "week", **CHEAP} for name in "st"]
    create_topic(noida, f"{folder.name}.input")
    publish(noida, f"{folder.name}.input", [*counts(1), counts(2)[0] | {"stream": "t"}, *counts(3)])
    with Rig(configure(folder, noida, service={"streams": streams}), NOW) as rig:
        rig.settle()
    assert stored(folder) == [1, 3]
    (letter,) = read_topic(noida, f"{folder.name}.dead_letter")
    assert (letter["stream"], letter["origin"]["offset"]) == ("t", 1)


def test_new_partitions_are_read_and_a_stranger_in_the_group_takes_none(noida, folder):
    config, topic = configure(folder, noida, **CHEAP), f"{folder.name}.input"
    with Rig(config, NOW) as rig:
        rig.settle()
        with admin(noida) as client:
            client.create_partitions({topic: 3})
        with KafkaConsumer(topic, bootstrap_servers=noida, group_id=folder.name) as stranger:
            while not stranger.assignment():
                stranger.poll(20)
            publish(noida, topic, counts(1, 2, 3), partitions=3)
            rig.settle()
        assert (rig.metric("rebalances_total"), rig.metric("consumer_partitions")) == (1, 3)
    assert stored(folder) == [1, 2, 3]


def test_a_broker_that_is_down_at_start_or_later_delays_but_loses_nothing(folder):
    with Broker("noida") as server:
        service = {"kafka": {"timeout": 1}, "catch_up_timeout": 0.5}
        config = configure(folder, server.address, service=service, **CHEAP)
        create_topic(server.address, f"{folder.name}.input")
        publish(server.address, f"{folder.name}.input", counts(1))
        server.stop()
        with Rig(config, NOW) as rig:
            for count in (2, 3):
                failures = rig.metric("failures_total", stage="ingest")
                rig.until(lambda n=failures: rig.metric("failures_total", stage="ingest") > n)
                rig.until(lambda: rig.metric("last_scan_timestamp_seconds", stream="s"))
                assert (rig.healthy(), rig.ready()) == (True, False)
                assert rig.metric("scans_behind_total") == 1
                server.start()
                publish(server.address, f"{folder.name}.input", counts(count))
                rig.settle()
                assert rig.metric("source_up", source="kafka") == 1
                server.stop()
            assert rig.metric("topic_changed_timestamp_seconds", change="recreated") == 0
        threads = set(threading.enumerate())
        settings = KafkaSettings(bootstrap_servers=server.address, timeout=0.5)
        with pytest.raises(ConnectionError, match=f"cannot reach Kafka at {server.address}"):
            Publisher(settings, "t").send([("key", b"")])
        assert set(threading.enumerate()) <= threads
    assert stored(folder) == [1, 2, 3]


def test_a_restored_backup_consumes_its_way_to_the_same_state(address, folder):
    config, topic = configure(folder, address, **CHEAP), f"{folder.name}.input"
    history = [{"stream": "s", "date": f"2022-W{n}", "count": 3} for n in range(10, 53)]
    create_topic(address, topic)

    def state():
        tables = ("reports", "positions", "alerts", "events")
        return [query(folder, f"select * from {table}") for table in tables]

    with Rig(config, "2023-01-02") as rig:
        publish(address, topic, history)
        rig.settle()
        backup(folder / "copy.db", config)
        publish(address, topic, [{"stream": "s", "date": "2023-W01", "count": 40}])
        rig.at("2023-01-09")
    before = state()
    shutil.copy(folder / "copy.db", folder / "surveil.db")
    assert state() != before
    with Rig(config, "2023-01-09") as rig:
        rig.settle()
    assert state() == before
    first, repeat = delivered(folder)
    assert first == repeat


def scrape(port):
    families = text_string_to_metric_families(get(f"http://127.0.0.1:{port}/metrics").text)
    return [sample for family in families for sample in family.samples]


def test_through_2011_the_newport_outbreak_is_one_timely_alert_and_the_metrics_agree(noida, folder):
    data = shared("data/salm_newport")
    config = configure(folder, noida, locations=data / "locations.csv")
    header, *rows = (data / "counts.csv").read_text().splitlines()
    mondays = [str(date(2011, 1, 3) + timedelta(weeks=n)) for n in range(63)]
    with Rig(config, mondays[0]) as rig:
        backend = Backend(rig.store, lambda: rig.settings, lambda: rig.streams, rig.clock)
        with serving("127.0.0.1:0", rig.metrics.registry, rig.healthy, rig.ready, backend) as port:
            for before, monday in zip(["", *mondays], mondays, strict=False):
                if new := [row for row in rows if before <= row.split(",")[1] < monday]:
                    (folder / "new.csv").write_text("\n".join([header, *new]) + "\n")
                    send(folder / "new.csv", "s", config)
                rig.at(f"{monday}T07:00Z")
                told = {e["alert_id"]: e for e in delivered(folder) if e["kind"] == "cluster"}
                still_open = {i for i, e in told.items() if e["event"] in ("opened", "updated")}
                samples = scrape(port)
                value = {(s.name, s.labels.get("kind")): s.value for s in samples}
                assert value["surveil_open_alerts", "cluster"] == len(still_open)
                assert {s.labels["alert_id"] for s in samples if "place" in s.labels} == still_open
                if monday == "2011-11-14":
                    assert value["surveil_observed_cases", None] == 41
                    assert value["surveil_alerts_last_year", None] == len(told)
                    assert still_open
    events = read_topic(noida, f"{folder.name}.alert")
    assert events == delivered(folder)
    largest = max((e for e in events if e["kind"] == "cluster"), key=lambda e: e["observed"])
    story = [event for event in events if event["alert_id"] == largest["alert_id"]]
    assert (story[0]["event"], story[-1]["event"]) == ("opened", "resolved")
    assert "2011-10-17" <= story[0]["as_of"] <= "2011-11-14"


def test_a_surge_of_rejects_is_one_alert_though_no_count_has_changed(noida, folder):
    streams = [{"name": name, "period": "week", **CHEAP} for name in "st"]
    with Rig(configure(folder, noida, service={"streams": streams}), NOW) as rig:
        rig.settle()
        publish(noida, f"{folder.name}.input", [b"junk"] * 200)
        rig.at("2023-03-15")
        assert [rig.metric("open_alerts", stream=s, kind="data_quality") for s in "st"] == [1, 0]
    assert [event["event"] for event in delivered(folder)] == ["opened"]


def test_no_scan_sees_half_of_a_history_that_is_still_coming(noida, folder, monkeypatch):
    days = (date.fromisoformat(NOW) - timedelta(back) for back in range(400, 0, -1))
    history = [{"stream": "s", "date": str(day), "count": 9} for day in days]
    config = configure(folder, noida, period="day", detectors="ears", **CHEAP)
    publish(noida, f"{folder.name}.input", history[:200])
    monkeypatch.setattr(ingest_loop, "_HISTORY", ingest_loop._HistoryPolicy(quiet_seconds=600))
    with Rig(config, NOW) as rig:
        rig.until(lambda: len(stored(folder)) == 200 and rig._ingesters[0]._source.caught_up)
        for _ in range(5):
            rig.step()
        assert rig.metric("scans_waiting") == 1
        publish(noida, f"{folder.name}.input", history[200:])
        rig.until(lambda: len(stored(folder)) == 400)
        monkeypatch.undo()
        rig.settle()
    assert (query(folder, "select versions from scans"), delivered(folder)) == ([(400,)], [])


def test_a_batch_that_is_thrown_away_does_not_count_as_read(noida, folder, monkeypatch):
    """As when another instance has stored a part of it, and a rebalance then delays the rest."""
    keep, poll, empty = ingest_loop.Ingester._store_batch, kafka_source.KafkaSource.poll, []

    def refusing_once(self, batch, positions):
        if batch.deliveries and not empty:
            empty.extend([False, *[True] * 10])
            return False
        return keep(self, batch, positions)

    def rebalancing(self, positions, now):
        return Batch() if empty and empty[-1] and empty.pop() else poll(self, positions, now)

    monkeypatch.setattr(ingest_loop.Ingester, "_store_batch", refusing_once)
    monkeypatch.setattr(kafka_source.KafkaSource, "poll", rebalancing)
    config = configure(folder, noida, **CHEAP)
    publish(noida, f"{folder.name}.input", counts(5))
    with Rig(config, NOW) as rig:
        rig.settle()
    assert query(folder, "select versions from scans") == [(1,)]
