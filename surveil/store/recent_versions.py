"""Caches the versions of recently scanned streams, so that a scan loads only what is new."""

import threading
from typing import Any

import sqlalchemy as sa

from surveil.domain.versions import Versions
from surveil.store.reports import load_versions

_MOST_VERSIONS = 2_500_000
"""The default size of the cache. This many versions take about 200 MB."""


class RecentVersions:
    """A thread-safe cache of streams' versions, which holds at most ``most`` versions in all."""

    def __init__(self, most: int = _MOST_VERSIONS) -> None:
        self._most, self._lock = most, threading.Lock()
        self._kept: dict[str, tuple[sa.Row[Any], Versions]] = {}

    def load(self, connection: sa.Connection, stream: sa.Row[Any]) -> Versions:
        """Returns all versions of the stream whose row of ``streams`` is given.

        Only versions that are newer than the cached ones are read, unless some have been deleted or
        altered since.
        """
        with self._lock:
            cached_row, versions = self._kept.pop(stream.name, (stream, None))
        if (
            versions is None
            or cached_row.versions > stream.versions
            or cached_row.pruned != stream.pruned
        ):
            versions = load_versions(connection, stream.name)
        elif cached_row.versions < stream.versions:
            later = load_versions(
                connection, stream.name, range(cached_row.versions, stream.versions)
            )
            versions = versions.followed_by(later)
        with self._lock:
            # Nothing is evicted: streams are scanned in turn, so the oldest is needed next.
            if len(versions) + sum(len(each) for _, each in self._kept.values()) <= self._most:
                self._kept[stream.name] = stream, versions
        return versions
