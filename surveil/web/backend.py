"""What the pages and the API are served from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from surveil.config.service import ServiceSettings
from surveil.config.streams import Stream
from surveil.store.database import Store


@dataclass(frozen=True)
class Backend:
    """The callables are asked at each request, so a reload needs no restart."""

    store: Store
    settings: Callable[[], ServiceSettings]
    streams: Callable[[], Mapping[str, Stream]]
    clock: Callable[[], int]
