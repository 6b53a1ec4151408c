import subprocess
import sys
import time
from contextlib import closing, suppress

import httpx

from surveil.config.loader import load_settings
from surveil.service.daemon import Daemon
from tests.brokers import free_port
from tests.service.rig import configure, instant, query


def test_files_revise_counts_and_missed_periods_are_scanned_in_order(tmp_path):
    now = instant("2024-01-08")
    with closing(Daemon(load_settings(configure(tmp_path), {}), lambda: now)) as daemon:
        for name, count in (("a", "5"), ("b", "5"), ("c", "six"), ("d", "6")):
            (tmp_path / "drop" / f"{name}.csv").write_text(f"date,count\n2024-01-01,{count}\n")
            now += 86_400_000_000
            daemon.settle(30)
        assert (
            daemon.metrics.registry.get_sample_value("surveil_observed_cases", {"stream": "s"}) == 6
        )
        now = instant("2024-01-29")
        daemon.settle(30)
    assert query(tmp_path, "select count from reports") == [(5,), (6,)]
    assert "c.csv, line 2" in query(tmp_path, "select cause from rejects")[0][0]
    periods = [period for (period,) in query(tmp_path, "select period from scans order by number")]
    assert [period - periods[0] for period in periods] == [0, 0, 0, 0, 1, 2, 3]


def test_run_serves_refuses_a_second_daemon_and_stops_on_sigterm(tmp_path, monkeypatch):
    listen = f"127.0.0.1:{free_port()}"
    monkeypatch.setenv("SURVEIL_HTTP__LISTEN", listen)
    command = [sys.executable, "-m", "surveil", "run", "--config", configure(tmp_path)]
    with (
        subprocess.Popen(command) as process,
        httpx.Client(base_url=f"http://{listen}", trust_env=False) as client,
    ):
        try:
            while process.poll() is None:
                with suppress(httpx.TransportError):
                    if client.get("/readyz").status_code == 200:
                        break
                time.sleep(0.1)
            assert client.get("/healthz").status_code == 200
            assert 'surveil_messages_total{outcome="rejected"} 0' in client.get("/metrics").text
            assert subprocess.run(command, timeout=60).returncode == 2
        finally:
            process.terminate()
    assert process.returncode == 0
