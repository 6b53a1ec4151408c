"""A small store with an outbreak in it, written by the daemon, and the site that shows it."""

import csv
import json
import shutil
from contextlib import closing
from datetime import date, timedelta

import numpy as np
from prometheus_client import CollectorRegistry
from starlette.testclient import TestClient

from surveil.config.loader import load_settings
from surveil.daemon.main_loop import Daemon
from surveil.domain.periods import Calendar
from surveil.formats.stream_files import open_stream
from surveil.store.database import Store
from surveil.web.app import build_app
from surveil.web.backend import Backend
from surveil.web.server import probe_routes
from surveil.web.site import Site
from tests.daemon.rig import PATIENCE

TOKEN = "a-token-of-some-length"
SCRIPT = '<script>alert("x")</script>'
FORMULA = "=1+1"
BREAKOUT = '"><img src=x onerror=alert(1)>'
BROKEN = "Two\nlines"
NAMES = [SCRIPT, FORMULA, BREAKOUT, BROKEN, *(f"Town {n}" for n in range(4, 16))]
IDS = [f"{n:02}" for n in range(len(NAMES))]
ODD_STREAM = "a/b <i>?#%"
FIRST = date(2025, 1, 6)
WEEKS = 44

COUNTS = np.random.default_rng(1).poisson(2, (WEEKS, len(IDS)))
COUNTS[10] = [1, 0, 2, *[0] * 13]
COUNTS[30] = [1, 0, 1, *[2] * 12, 4]
COUNTS[-2:, :3] = [[16, 12, 9], [41, 33, 27]]

_APP = build_app(None, probe_routes(CollectorRegistry(), lambda: True, lambda: False))


def monday(week):
    return FIRST + timedelta(weeks=week)


def morning(week):
    return Calendar("day").parse_instant(f"{monday(week)}T07:00:00Z")


def configure(folder, baseline="auto", **more):
    cheap = {"period": "week", "calibration_years": 0, "detectors": ["poisson"], "p_value": 0.01}
    cheap["baseline"] = baseline
    streams = [
        {"name": "flu", "locations": "locations.csv", "replicates": 199, **cheap},
        {"name": ODD_STREAM, **cheap},
    ]
    tree = {"folder": {"path": "drop", "settle": 0}, "streams": streams, **more}
    (folder / "surveil.yaml").write_text(json.dumps(tree))
    return load_settings(folder / "surveil.yaml", {})


def build(folder):
    with (folder / "locations.csv").open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["location", "name", "lat", "lon"])
        for n, (location, name) in enumerate(zip(IDS, NAMES, strict=True)):
            table.writerow([location, name, 50 + n // 2 * 0.1, 7 + n % 2 * 0.2])
    now, sent = morning(WEEKS - 2), 0
    with closing(Daemon(configure(folder), lambda: now)) as daemon:
        for weeks in range(WEEKS - 2, WEEKS + 1):
            rows = [
                f"{location},{monday(week)},{count}\n"
                for week in range(sent, weeks)
                for location, count in zip(IDS, COUNTS[week], strict=True)
            ]
            (folder / f"drop/flu.{weeks}.csv").write_text("location,date,count\n" + "".join(rows))
            now, sent = morning(weeks), weeks
            daemon.settle(PATIENCE)


class Rig:
    """A copy of the store. ``settings``, ``streams`` and ``now`` may be changed at any time."""

    def __init__(self, built, folder):
        self.folder = shutil.copytree(built, folder / "site")
        self.now = morning(WEEKS) + 1
        self.reload()
        self.store = Store(self.settings.store.url)
        self.backend = Backend(
            self.store, lambda: self.settings, lambda: self.streams, lambda: self.now
        )

    def reload(self, **more):
        self.settings = configure(self.folder, **more)
        self.streams = {each.name: open_stream(each) for each in self.settings.streams}

    def client(self):
        """It opens no socket. All clients share the routes, which are slow to build."""
        _APP.state.site = Site(self.backend)
        return TestClient(_APP, "http://127.0.0.1:9477", follow_redirects=False)

    def scan(self):
        with closing(Daemon(self.settings, lambda: self.now)) as daemon:
            daemon.settle(PATIENCE)
