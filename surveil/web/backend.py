"""Defines what the daemon hands to the web server."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from surveil.config.service import ServiceSettings
from surveil.config.streams import Stream
from surveil.store.database import Store


@dataclass(frozen=True)
class Backend:
    """A backend gives the pages and the API their store, settings, streams and clock.

    The callables are called at each request, so a reload needs no restart.
    """

    store: Store
    settings: Callable[[], ServiceSettings]
    streams: Callable[[], Mapping[str, Stream]]
    clock: Callable[[], int]
