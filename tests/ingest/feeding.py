"""Feeds a configured stream with a real store, by messages, the drop folder or ``import``."""

import json
from contextlib import closing
from itertools import count
from types import SimpleNamespace

import numpy as np

from surveil.cli.load import import_
from surveil.config.loader import load_settings
from surveil.domain.periods import Calendar
from surveil.formats.stream_files import open_stream
from surveil.formats.tables import read_reports
from surveil.ingest.folder import FolderSource
from surveil.ingest.messages import read_records, write_messages
from surveil.ingest.writer import store_batch
from surveil.store import reports
from surveil.store.database import Store
from surveil.store.positions import load_positions

NOW = Calendar("day").parse_instant("2024-06-01")
LOCATIONS = "location,lat,lon\n01001,54.8,9.4\n01002,54.3,10.1\nKent,51.3,0.5\n"
ROUTES = ("folder", "import", "send")


def records(messages, offsets=None):
    """Returns fake Kafka records for the messages, each a millisecond after the one before."""
    return [
        SimpleNamespace(
            topic="t",
            partition=0,
            offset=offset,
            timestamp=NOW // 1000 - 10**6 + offset,
            value=json.dumps({"stream": "s"} | m).encode() if isinstance(m, dict) else m,
        )
        for m, offset in zip(messages, offsets or count(), strict=False)
    ]


class Feed:
    """A feed is the stream "s" with its configuration and store, in a folder of its own."""

    def __init__(self, folder, locations=None, **stream):
        self.folder, self.config, self._offsets = folder, folder / "surveil.yaml", count()
        folder.mkdir(exist_ok=True)
        self.configure(locations, **stream)

    def configure(self, locations=None, **stream):
        if locations:
            (self.folder / "locations.csv").write_text(locations)
            stream["locations"] = "locations.csv"
        tree = {
            "folder": {"path": "drop", "settle": 0},
            "streams": [{"name": "s", "period": "week", "calibration_years": 0, **stream}],
        }
        self.config.write_text(json.dumps(tree))
        self.settings = load_settings(self.config, {})
        self.stream = open_stream(self.settings.streams[0])
        self.streams = {"s": self.stream}

    def store(self):
        return closing(Store(self.settings.store.url))

    def messages(self, *messages):
        """Stores the messages, and returns the causes of any rejects."""
        return self.keep(read_records(records(messages, self._offsets), self.streams, {}, NOW))

    def table(self, text, route="folder", name="table.csv"):
        """Stores a table by one of the ``ROUTES``, and returns the causes of any rejects."""
        (self.folder / "drop").mkdir(exist_ok=True)
        path = self.folder / ("drop" if route == "folder" else "") / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        if route == "import":
            import_(path, "s", self.config)
            return []
        if route == "send":
            today = self.stream.calendar.date_at(NOW)
            table = read_reports(path, self.stream.feed_rules, today=today)
            return self.messages(*write_messages(self.stream, table.reports, {}))
        return self.poll()

    def poll(self):
        """Reads the next dropped file, and gives the causes of the rejects."""
        source = FolderSource(self.settings.folder, self.streams)
        with self.store() as store, store.reading() as connection:
            positions = load_positions(connection)
        return self.keep(source.poll(positions, NOW))

    def versions(self):
        with self.store() as store, store.reading() as connection:
            return reports.load_versions(connection, "s")

    def snapshot(self, last, now=NOW):
        """Returns the stream's snapshot up to the period that holds the date ``last``."""
        calendar = self.stream.calendar
        period = calendar.period_of(calendar.parse(last, "day"))
        return self.stream.timeline(self.versions()).snapshot(period, now)

    def counts(self, last, now=NOW):
        """Returns each location's list of counts, or the only list. None marks a missing count."""
        counts = self.snapshot(last, now).series.counts.T
        lists = np.where(np.isnan(counts), None, counts).tolist()
        return lists[0] if len(lists) == 1 else lists

    def keep(self, batch):
        with self.store() as store:
            store_batch(store, self.streams, batch, NOW)
        return [reject.cause for reject in batch.rejects]
