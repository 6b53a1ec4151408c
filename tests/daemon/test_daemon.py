"""Tests the whole daemon on a drop folder, with a clock that the test sets."""

import json
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from importlib import import_module

import httpx
import pytest
import sqlalchemy as sa

from surveil.config.loader import load_settings
from surveil.config.streams import Stream
from surveil.daemon import detector_watchdog, main_loop
from surveil.daemon.scheduler import Scheduler
from surveil.domain.errors import InputError
from surveil.store import recent_versions
from tests.brokers import free_port
from tests.daemon.rig import CHEAP, DAY, Rig, configure, delivered, instant, query, weeks

NOW = "2024-01-08"
QUIET = weeks("2024-01-01", [3, 4, 2] * 14)
OUTBREAK = weeks("2024-01-01", [3, 4, 2] * 14 + [40])
TWO = {"streams": [{"name": name, "period": "week", **CHEAP} for name in "st"]}


def periods_scanned(folder):
    periods = [period for (period,) in query(folder, "select period from scans order by number")]
    return [period - periods[0] for period in periods]


def test_files_revise_counts_and_missed_periods_are_scanned_in_order(tmp_path, monkeypatch):
    def load_versions(*arguments):
        loaded.append(len(versions := load(*arguments)))
        return versions

    load, loaded = recent_versions.load_versions, []
    monkeypatch.setattr(recent_versions, "load_versions", load_versions)
    with Rig(configure(tmp_path, **CHEAP), NOW) as rig:
        for name, count in (("a", "5"), ("b", "5"), ("c", "six"), ("d", "6")):
            rig.now += DAY
            rig.drop(f"{name}.csv", f"date,count\n2024-01-01,{count}\n")
            rig.settle()
            assert rig.metric("last_scan_timestamp_seconds", stream="s") * 1e6 == rig.now
        assert rig.metric("observed_cases", stream="s") == 6
        rig.at("2024-01-29T01:00Z")
        assert rig.metric("next_scan_timestamp_seconds", stream="s") * 1e6 == instant(
            "2024-01-29T07:00Z"
        )
    assert query(tmp_path, "select count from reports") == [(5,), (6,)]
    assert "c.csv, line 2" in query(tmp_path, "select cause from rejects")[0][0]
    assert periods_scanned(tmp_path) == [0, 0, 1, 2, 3]
    assert loaded == [1, 1]


def test_a_full_disk_holds_the_reports_back_until_there_is_room(tmp_path, caplog):
    with Rig(configure(tmp_path, **CHEAP), NOW) as rig:
        rig.settle()
        pages = [1]

        @sa.event.listens_for(rig.store.engine, "checkout")
        def limit(connection, *_):
            connection.execute(f"PRAGMA max_page_count = {pages[0]}")

        rig.drop("a.csv", weeks("2024-01-01", [1] * 900))
        rig.until(lambda: rig.metric("failures_total", stage="ingest"))
        assert rig.metric("store_errors_total", cause="full") >= 1
        assert "surveil.db is full" in caplog.text
        assert query(tmp_path, "select count(*) from reports") == [(0,)]
        pages[0] = 1_000_000
        rig.settle()
        assert rig.ready()
    assert query(tmp_path, "select count(*) from reports") == [(900,)]


def test_a_locked_store_delays_the_scan_and_the_metrics_still_answer(tmp_path):
    config = configure(tmp_path, service={"store": {"lock_timeout": 0.1}}, **CHEAP)
    with Rig(config, NOW) as rig, closing(sqlite3.connect(tmp_path / "surveil.db")) as other:
        other.execute("BEGIN IMMEDIATE")
        rig.until(lambda: rig.metric("scan_failures_total", stream="s"))
        assert rig.metric("store_errors_total", cause="locked") >= 1
        assert (rig.metric("store_up"), rig.healthy()) == (1, True)
        other.rollback()
        rig.drop("a.csv", OUTBREAK)
        rig.settle()
    assert [event["event"] for event in delivered(tmp_path)] == ["opened"]


def test_a_second_daemon_is_refused_until_the_first_has_gone(tmp_path):
    config = configure(tmp_path, **CHEAP)
    with Rig(config, NOW) as rig:
        with pytest.raises(InputError, match=r"another daemon is using .*surveil.db"):
            Rig(config, NOW)
        assert rig.metric("refused_daemons_total") == 1
    with Rig(config, NOW) as rig:
        assert rig.metric("refused_daemons_total") == 0


@pytest.mark.parametrize("fault", ["error", "overrun"])
def test_the_other_detectors_go_on_without_one_that_fails(tmp_path, monkeypatch, fault):
    def detect(context, name):
        if context.stream.name == "s" and not mended.is_set():
            assert fault == "overrun"
            mended.wait()
        return real(context, name)

    module, mended = import_module("surveil.detection.detectors.farrington_ears"), threading.Event()
    real = module.detect
    monkeypatch.setattr(module, "detect", detect)
    streams = [each | {"detectors": "ears, latent-temporal"} for each in TWO["streams"]]
    with Rig(configure(tmp_path, service={"streams": streams}), NOW) as rig:
        # Only the stuck detector is short of time, however slow the machine.
        call = detector_watchdog.DetectorWatchdog.__call__

        def impatient(self, context, name):
            stuck = (context.stream.name, name, fault) == ("s", "ears", "overrun")
            self._timeout = 0.05 if stuck and not mended.is_set() else 600
            return call(self, context, name)

        monkeypatch.setattr(detector_watchdog.DetectorWatchdog, "__call__", impatient)
        for name in "st":
            rig.drop(f"{name}.csv", OUTBREAK)
        rig.settle()
        found = {event["stream"]: event["detectors"] for event in delivered(tmp_path)}
        assert found == {"s": ["latent-temporal"], "t": ["ears", "latent-temporal"]}
        assert rig.metric("detector_faults_total", stream="s", fault=fault) == 1
        assert rig.metric("detector_skipped", stream="s", detector="ears") == 1
        mended.set()
        rig.until(lambda: not detector_watchdog._OVERRUNNING)
        rig.at("2024-01-09")
        assert rig.metric("detector_skipped", stream="s", detector="ears") == 0


def test_a_stream_whose_scan_fails_does_not_stop_the_others(tmp_path, monkeypatch):
    timeline = Stream.timeline
    monkeypatch.setattr(Stream, "timeline", lambda s, v: timeline(s, None if s.name == "s" else v))
    with Rig(configure(tmp_path, service=TWO | {"workers": 1}), NOW) as rig:
        rig.drop("t.csv", OUTBREAK)
        rig.until(lambda: delivered(tmp_path) and rig.metric("scan_failures_total", stream="s"))
        assert rig.metric("next_scan_timestamp_seconds", stream="s") * 1e6 == rig.now
        monkeypatch.undo()
        rig.settle()
        assert rig.metric("last_scan_timestamp_seconds", stream="s") * 1e6 == rig.now


def test_a_long_calibration_gives_way_to_other_streams_and_to_a_stop(tmp_path, monkeypatch):
    def slowly(context, name):
        time.sleep(0.005)
        return run(context, name)

    run = detector_watchdog.run_detector
    monkeypatch.setattr(detector_watchdog, "run_detector", slowly)
    monkeypatch.setattr(main_loop, "_SLICE_SECONDS", 0.1)
    long = {"name": "s", "period": "week", "calibration_years": 40, "detectors": "ears"}
    config = configure(tmp_path, service={"streams": [long, TWO["streams"][1]], "workers": 1})
    with Rig(config, NOW) as rig:
        rig.drop("s.csv", weeks("2024-01-01", [3, 4] * 1000))
        rig.until(lambda: query(tmp_path, "select * from scans"))
        rig.until(lambda: query(tmp_path, "select * from past_periods"))
        assert rig.close()
    assert query(tmp_path, "select name from scans join streams on id = stream_id") == [("t",)]


def test_work_waits_for_a_clock_that_is_behind_and_recovers_from_one_that_was_ahead(tmp_path):
    with Rig(configure(tmp_path, **CHEAP), NOW) as rig:
        rig.drop("a.csv", QUIET)
        rig.settle()
        rig.now = instant("2019-01-01")
        rig.drop("b.csv", weeks("2024-01-08", [40]))
        for _ in range(3):
            rig.step()
        assert (rig.metric("clock_behind"), rig.ready()) == (1, False)
        rig.at("2024-01-09")
        assert rig.metric("messages_total", outcome="rejected") == 0
        assert periods_scanned(tmp_path) == [0]
        rig.at("2024-02-13")
        rig.now = instant("2024-01-22")
        rig.drop("c.csv", weeks("2024-01-15", [50]))
        rig.settle()
        assert rig.metric("observed_cases", stream="s") == 50
        assert rig.metric("next_scan_timestamp_seconds", stream="s") * 1e6 < rig.now + DAY
        jumps = [rig.metric("clock_jumps_total", direction=d) for d in ("forward", "back")]
        assert jumps == [2, 2]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"shedule": "@daily"}, "unknown key"),
        ({"locations": "absent.csv"}, "absent.csv"),
        ({"period": "day"}, "is stored with"),
        ({"service": {"workers": 3}}, "workers needs a restart"),
    ],
)
def test_a_bad_reload_changes_nothing_and_a_good_one_all(tmp_path, caplog, change, cause):
    with Rig(configure(tmp_path, min_cases=99, **CHEAP), NOW) as rig:
        rig.drop("s.csv", OUTBREAK)
        rig.settle()
        before = rig.settings, rig.streams
        assert not rig.reload(lambda: load_settings(configure(tmp_path, **change), {}))
        assert (rig.settings, rig.streams) == before
        assert rig.metric("last_reload_successful") == 0
        assert cause in caplog.text
        assert not delivered(tmp_path)
        assert rig.reload(lambda: load_settings(configure(tmp_path, service=TWO), {}))
        rig.drop("t.csv", OUTBREAK)
        rig.settle()
        assert rig.metric("last_reload_successful") == 1
    assert sorted(event["stream"] for event in delivered(tmp_path)) == ["s", "t"]


def test_run_serves_reloads_on_sighup_and_stops_on_sigterm_while_the_store_is_locked(tmp_path):
    listen = f"127.0.0.1:{free_port()}"
    service = {"http": {"listen": listen}, "store": {"lock_timeout": "1h"}}
    config = configure(tmp_path, service=service, **CHEAP)
    with (
        subprocess.Popen(
            [sys.executable, "-m", "surveil", "run", "--config", config], stderr=subprocess.PIPE
        ) as process,
        httpx.Client(base_url=f"http://{listen}", trust_env=False) as client,
    ):

        def until(path, text):
            while process.poll() is None:
                with suppress(httpx.TransportError):
                    answer = client.get(path)
                    if answer.status_code == 200 and text in answer.text:
                        return
                time.sleep(0.1)

        try:
            until("/readyz", "")
            assert client.get("/healthz").status_code == 200
            configure(tmp_path, service=service | TWO)
            process.send_signal(signal.SIGHUP)
            until("/metrics", 'surveil_observed_cases{stream="t"}')
            with closing(sqlite3.connect(tmp_path / "surveil.db")) as other:
                other.execute("BEGIN IMMEDIATE")
                (tmp_path / "drop" / "s.csv").write_text(QUIET)
                time.sleep(0.5)
                process.terminate()
                log = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 0
    messages = [json.loads(line)["message"] for line in log.splitlines()]
    assert {"started", "the configuration was reloaded", "stopped"} <= set(messages)


def test_retention_runs_daily_but_does_not_follow_a_clock_that_is_years_ahead(tmp_path):
    with Rig(configure(tmp_path, retention_years=2, **CHEAP), NOW) as rig:
        rig.drop("s.csv", weeks("2024-01-01", [1] * 200))
        rig.settle()
        rig.at("2024-01-10")
        assert query(tmp_path, "select count(*) from reports") == [(104,)]
        rig.now = instant("2034-01-10")
        rig.until(lambda: query(tmp_path, "select count(*) from reports") != [(104,)])
    assert query(tmp_path, "select count(*) from reports") == [(100,)]


def test_what_was_read_is_counted_and_a_reject_logs_no_small_count(tmp_path, caplog):
    config = configure(tmp_path, service=TWO | {"small_counts": {"streams": {"s": 5}}})
    with Rig(config, "2024-02-01") as rig:
        for name in "st":
            rig.drop(f"{name}.1.csv", "date,count\n2024-01-01,3\n2024-01-08,4\n")
        rig.drop("s.2.csv", "date,count\n2024-01-15,3\n2024-01-15,4\n")
        rig.settle()
        assert [rig.metric("reports_total", stream=name) for name in "st"] == [0, 2]
    assert "… here, and … on line" in caplog.text


def test_reports_that_came_under_a_clock_that_was_ahead_count_once_it_is_set(tmp_path):
    with Rig(configure(tmp_path, **CHEAP), NOW) as rig:
        rig.drop("a.csv", QUIET)
        rig.settle()
        rig.now = instant("2024-03-01")
        rig.drop("b.csv", weeks("2024-01-08", [40]))
        rig.settle()
        rig.at("2024-01-15")
        assert rig.metric("observed_cases", stream="s") == 40


def test_scans_that_take_long_to_load_still_get_on_when_workers_are_few(tmp_path, monkeypatch):
    monkeypatch.setattr(main_loop, "_SLICE_SECONDS", -1)
    streams = [{"name": name, "period": "week", "detectors": "ears"} for name in "stu"]
    with Rig(configure(tmp_path, service={"streams": streams, "workers": 1}), NOW) as rig:
        monkeypatch.setattr(
            Scheduler, "short_of_workers", property(lambda _: True, lambda *_: None), False
        )
        for name in "stu":
            rig.drop(f"{name}.csv", weeks("2024-01-01", [3, 4] * 20))
        rig.settle()
        assert [rig.metric("observed_cases", stream=name) for name in "stu"] == [4, 4, 4]


def test_periods_that_a_passing_error_spoilt_are_replayed_again(tmp_path, monkeypatch):
    with Rig(configure(tmp_path, detectors="ears"), NOW) as rig:
        monkeypatch.setattr(detector_watchdog, "run_detector", lambda *_: 1 / 0)
        rig.drop("s.csv", weeks("2024-01-01", [3, 4] * 20))
        rig.settle()
        monkeypatch.undo()
        rig.at("2024-01-09")
    assert query(tmp_path, "select count(*) from past_periods where ran != '[]'") == [(30,)]


def test_periods_with_a_lasting_error_are_not_replayed_for_ever(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(detector_watchdog, "run_detector", lambda *_: calls.append(1) / 0)
    with Rig(configure(tmp_path, detectors="ears"), NOW) as rig:
        rig.drop("s.csv", weeks("2024-01-01", [3, 4] * 20))
        rig.settle()
        rig.at("2024-01-09")
        calls.clear()
        rig.at("2024-01-10")
    assert len(calls) == 1


def test_a_drop_folder_that_has_gone_is_a_source_that_is_down(tmp_path):
    with Rig(configure(tmp_path, **CHEAP), NOW) as rig:
        rig.settle()
        (tmp_path / "drop").rmdir()
        rig.until(lambda: not rig.metric("source_up", source="folder"))
        (tmp_path / "drop").mkdir()
        rig.until(lambda: rig.metric("source_up", source="folder"))
        assert (tmp_path / "surveil.db").stat().st_mode & 0o007 == 0


def test_a_scan_that_has_waited_into_the_next_one_s_time_waits_for_its_reports_too(tmp_path):
    with Rig(configure(tmp_path), "2024-01-08T07:00:00Z") as rig:
        scheduler = Scheduler(rig.settings, rig.metrics, lambda *_: None)
        scheduler.begin(rig.streams, rig.now)
        scheduler.step(rig.now, -1, 600)
        for days in (1, 2):
            scheduler.step(rig.now + days * DAY, scheduler.catch_up_to, 600)
            assert not scheduler.running
        scheduler.step(rig.now + 2 * DAY, scheduler.catch_up_to, 600)
        assert scheduler.running
        scheduler.close()
