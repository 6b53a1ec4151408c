"""Checks that the ingest loop needs nothing from a source beyond the ``Source`` protocol."""

import time
from unittest.mock import Mock

from surveil.ingest.batches import Batch
from surveil.ingest.ingest_loop import Ingester
from surveil.ingest.messages import read_records
from tests.ingest.feeding import NOW, Feed, records


class ListSource:
    """Hands out a list of messages, one a poll. Its first acknowledgement fails."""

    name = "list"
    splits_history = False

    def __init__(self, messages, streams):
        self._records, self._streams = records(messages), streams
        self.caught_up = False
        self.calls = []

    def request_catch_up(self):
        self.calls.append("request_catch_up")
        self.caught_up = False

    def needs_fresh_positions(self):
        return False

    def poll(self, positions, now):
        index = int(positions.get("list:next", 0))
        self.calls.append(f"poll {index}")
        self.caught_up = index == len(self._records)
        if self.caught_up:
            return Batch()
        batch = read_records([self._records[index]], self._streams, {}, now)
        batch.positions = {"list:next": str(index + 1)}
        return batch

    def acknowledge(self, batch):
        self.calls.append("acknowledge")
        if self.calls.count("acknowledge") == 1:
            raise ConnectionError("the connection was lost")

    def report_metrics(self, metrics, clock):
        self.calls.append("report_metrics")

    def min_idle_seconds(self, cycle_seconds):
        return 0.0

    def close(self, metrics):
        self.calls.append("close")


def test_any_source_is_read_to_its_end_once_despite_a_failure(tmp_path):
    feed = Feed(tmp_path)
    messages = [{"date": "2024-05-06", "count": 3}, {"date": "2024-05-13", "count": 5}]
    source = ListSource(messages, feed.streams)
    with feed.store() as store:
        ingester = Ingester(source, feed.settings, feed.streams, store, Mock(), lambda: NOW)
        requested = time.monotonic()
        while ingester.read_to < requested:
            assert time.monotonic() < requested + 60, source.calls
            ingester.step(requested)
            ingester.cycle.result(60)
        ingester.close().result(60)
    assert feed.versions().reports.count.tolist() == [3, 5]
    assert source.calls == [
        "request_catch_up",
        *("poll 0", "acknowledge", "close"),
        *("poll 1", "acknowledge", "report_metrics"),
        *("poll 2", "acknowledge", "report_metrics"),
        "close",
    ]
