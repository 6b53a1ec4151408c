"""Tests the Dask executor against a real scheduler and workers on loopback."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import pytest

from surveil.cli.backtest import backtest
from surveil.detection.analysis import search
from surveil.detection.detectors import run_detector
from surveil.domain.geography import SINGLE_SERIES
from surveil.domain.timeline import FOR_EVER
from surveil.domain.versions import Versions
from surveil.parallel.dask_executor import DaskExecutor
from tests.brokers import free_port
from tests.daemon.rig import CHEAP, Rig, configure, delivered, query, weeks
from tests.evaluation.feeds import FIRST, stream_of, weekly_feed
from tests.programs import eventually

pytest.importorskip("distributed")


class Dask:
    """A scheduler and its worker processes, on loopback."""

    def __init__(self, stack):
        self._stack, self._port = stack, free_port()
        self.address = f"tcp://127.0.0.1:{self._port}"

    def scheduler(self):
        ports = ["--port", str(self._port), "--dashboard-address", "127.0.0.1:0"]
        return self._start("dask_scheduler", *ports)

    def worker(self):
        options = ["--nthreads", "1", "--no-nanny", "--dashboard-address", "127.0.0.1:0"]
        return self._start("dask_worker", self.address, *options)

    def _start(self, command, *arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard"]
        process = subprocess.Popen(
            [sys.executable, "-m", f"distributed.cli.{command}", *arguments, *local],
            cwd=Path(__file__).parents[2],
            stderr=subprocess.DEVNULL,
        )
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process


def dying(flag, stream, timeline, single, week):
    """A week's scan. The first worker to come to week 49 is killed between its detectors."""

    def run(context, name):
        if (week, name) == (49, "ears") and not flag.exists():
            flag.touch()
            os.kill(os.getpid(), 9)
        return run_detector(context, name)

    found = search(stream, timeline, FIRST + week, FOR_EVER - 1, stream.settings.detectors, run)
    return found, single is SINGLE_SERIES, id(stream.geography)


def test_dask_gives_the_local_results_though_a_worker_and_the_scheduler_are_lost(tmp_path, capsys):
    stream = {**CHEAP, "calibration_years": 0.5, "detectors": "latent-temporal, ears"}
    with ExitStack() as stack:
        dask = Dask(stack)
        scheduler, workers = dask.scheduler(), [dask.worker(), dask.worker()]
        local, remote = (
            stack.enter_context(
                Rig(configure(tmp_path / name, service={"executor": to}, **stream), "2024-01-08")
            )
            for name, to in (("local", "local"), ("remote", dask.address))
        )
        eventually(lambda: remote.metric("executor_threads") == 2, scheduler, *workers)
        with closing(DaskExecutor(dask.address)) as executor:
            feed = weekly_feed(60, side=3)
            mapped = stream_of(feed, detectors="poisson, ears")
            timeline = mapped.timeline(Versions.received(feed.reports(), FOR_EVER))
            work = partial(dying, tmp_path / "died", mapped, timeline, SINGLE_SERIES)
            there = [result[:2] for result in executor.map(work, range(40, 60))]
            assert (tmp_path / "died").exists()
            assert there == [work(week)[:2] for week in range(40, 60)]
            eventually(lambda: any(worker.poll() is not None for worker in workers))
            assert list(executor.map(work, [40])) == list(executor.map(work, [40]))
        for rig in (local, remote):
            rig.drop("a.csv", weeks("2024-01-01", [3, 4, 2] * 20 + [40]))
            rig.settle()
        backtests = []
        for executor in ("local", dask.address):
            config = local.folder / "surveil.yaml"
            backtest(config=config, from_="2023-12-04", executor=executor, workers=1, as_json=True)
            backtests.append(json.loads(capsys.readouterr().out))
        assert backtests[0] == backtests[1]
        assert backtests[0]["events"]
        for process in (scheduler, *workers):
            process.kill()
        for rig in (local, remote):
            rig.drop("b.csv", weeks("2024-01-08", [90]))
            rig.now += 7 * 86_400_000_000
        remote.until(lambda: remote.metric("scan_failures_total", stream="s"))
        remote.until(lambda: remote.metric("executor_threads") == 0)
        dask.scheduler(), dask.worker()
        for rig in (local, remote):
            rig.settle()
    assert [event["event"] for event in delivered(local.folder)] == ["opened", "updated"]
    assert delivered(remote.folder) == delivered(local.folder)
    for table in ("scans", "past_periods"):
        rows = [query(rig.folder, f"select * from {table}") for rig in (local, remote)]
        assert rows[0] == rows[1]
