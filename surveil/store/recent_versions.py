"""Keeps the versions of the streams last scanned, so that a scan loads only what is new."""

import threading
from typing import Any

import sqlalchemy as sa

from surveil.domain.versions import Versions
from surveil.store.reports import load_versions

# About 200 MB.
_MOST_VERSIONS = 2_500_000


class RecentVersions:
    def __init__(self, most: int = _MOST_VERSIONS) -> None:
        self._most, self._lock = most, threading.Lock()
        self._kept: dict[str, tuple[sa.Row[Any], Versions]] = {}

    def load(self, connection: sa.Connection, stream: sa.Row[Any]) -> Versions:
        """All the versions that this row of ``streams`` counts."""
        with self._lock:
            then, versions = self._kept.pop(stream.name, (stream, None))
        if versions is None or then.versions > stream.versions or then.pruned != stream.pruned:
            versions = load_versions(connection, stream.name)
        elif then.versions < stream.versions:
            later = load_versions(connection, stream.name, range(then.versions, stream.versions))
            versions = versions.followed_by(later)
        with self._lock:
            # Streams are scanned in rounds, so making room would only drop the one needed next.
            if len(versions) + sum(len(each) for _, each in self._kept.values()) <= self._most:
                self._kept[stream.name] = stream, versions
        return versions
