"""Pure work on a Dask cluster."""

import io
import logging
import pickle
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from surveil.config.service import check_executor
from surveil.domain.errors import InputError
from surveil.domain.geography import SINGLE_SERIES, Geography
from surveil.parallel.local_pool import Workers

Item = TypeVar("Item")
Result = TypeVar("Result")

_VERSION = version("surveil")
_CHUNK = 8
_PATIENCE_SECONDS = 10
_WATCH_SECONDS = 2


class DaskExecutor:
    """It connects when it is first used, and again after the scheduler was lost."""

    def __init__(self, address: str) -> None:
        if find_spec("distributed") is None:
            raise InputError(
                "executor: a Dask cluster needs surveil installed with its extra `dask`."
            )
        try:
            check_executor(address)
        except ValueError as error:
            raise InputError(f"executor: {error}") from None
        self._address, self._lock, self._closed = address, threading.RLock(), threading.Event()
        self._client: Any = None
        self._geographies = WeakKeyDictionary[Geography, Any]()

    def map(
        self,
        work: Callable[[Item], Result],
        items: Sequence[Item],
        check: Callable[[], None] = lambda: None,
    ) -> Iterator[Result]:
        """The results, in order. ``check`` is called while it waits, and may raise.

        The work is sent once, and a geography in it once for all work. They go as tasks and are
        not scattered, so that the scheduler can give them again when a worker is lost.
        """
        pickled = _Pickler.of(work)
        with self._lock:
            client = self._connected()
            geographies = [self._sent(geography) for geography in pickled.geographies]
        sent = client.submit(_itself, pickled.file.getvalue(), key=_key("work"))
        futures = [
            client.submit(_do, _VERSION, sent, geographies, _Chunk(chunk), key=_key("surveil"))
            for chunk in (items[i : i + _CHUNK] for i in range(0, len(items), _CHUNK))
        ]
        for future in futures:
            yield from self._awaited(client, future, check)

    def watch(self, report: Callable[[int], None]) -> None:
        """From now on reports the workers' threads: 0 while the scheduler is out of reach."""

        def watching() -> None:
            while not self._closed.is_set():
                try:
                    report(sum(self._connected().nthreads().values()))
                except Exception:
                    report(0)
                self._closed.wait(_WATCH_SECONDS)

        threading.Thread(target=watching, name="cluster", daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        self._disconnect()

    def _awaited(self, client: Any, future: Any, check: Callable[[], None]) -> Any:
        while client.status == "running":
            try:
                return future.result(timeout=0.2)
            except TimeoutError:
                check()
            except CancelledError:
                break
            except (RuntimeError, AttributeError):
                if client.status == "running":
                    raise
        if client is self._client:
            self._disconnect()
        raise ConnectionError(f"the Dask scheduler at {self._address} was lost.")

    def _connected(self) -> Any:
        from distributed import Client

        # Dask gives its logger a handler of its own, which would break the lines of JSON.
        logger = logging.getLogger("distributed")
        logger.handlers, logger.propagate = [], True
        with self._lock:
            if self._client is None or self._client.status != "running":
                self._disconnect()
                try:
                    if self._closed.is_set():
                        raise ConnectionError("closed")
                    self._client = Client(
                        self._address, timeout=_PATIENCE_SECONDS, set_as_default=False
                    )
                except OSError:
                    raise ConnectionError(
                        f"cannot reach the Dask scheduler at {self._address}. "
                        "Start it, or set executor to local."
                    ) from None
                self._geographies.clear()
                if self._closed.is_set():
                    # ``close`` does not wait for a connection that is being made.
                    self._disconnect()
                    raise ConnectionError("the daemon is stopping.")
            return self._client

    def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            # A client that is trying to reconnect takes long to close.
            threading.Thread(target=client.close, daemon=True).start()

    def _sent(self, geography: Geography) -> Any:
        if geography not in self._geographies or self._geographies[geography].cancelled():
            sending = self._client.submit(pickle.loads, pickle.dumps(geography), key=_key("map"))
            self._geographies[geography] = sending
        return self._geographies[geography]


@dataclass(frozen=True, kw_only=True)
class DaskWorkers(Workers):
    """For backtests."""

    cluster: DaskExecutor

    def _results(self, work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        return self.cluster.map(work, items)


class _Chunk:
    """Keeps Dask from looking into the items."""

    def __init__(self, items: Sequence[Any]) -> None:
        self.items = items


class _Pickler(pickle.Pickler):
    """Leaves each geography out, and puts its position in ``geographies`` in its place."""

    file: io.BytesIO
    geographies: list[Geography]

    @classmethod
    def of(cls, work: object) -> "_Pickler":
        file = io.BytesIO()
        pickler = cls(file, pickle.HIGHEST_PROTOCOL)
        pickler.file, pickler.geographies = file, []
        pickler.dump(work)
        return pickler

    def persistent_id(self, value: object) -> int | None:
        if not isinstance(value, Geography):
            return None
        if value is SINGLE_SERIES:
            return -1
        if value not in self.geographies:
            self.geographies.append(value)
        return self.geographies.index(value)


def _do(sender: str, pickled: bytes, geographies: list[Geography], chunk: _Chunk) -> list[Any]:
    """On a worker."""
    if sender != _VERSION:
        raise InputError(f"a Dask worker has surveil {_VERSION}, not {sender}. Install the same.")

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, position: int) -> Geography:
            return [*geographies, SINGLE_SERIES][position]

    work = Unpickler(io.BytesIO(pickled)).load()
    return [work(item) for item in chunk.items]


def _itself(value: bytes) -> bytes:
    return value


def _key(kind: str) -> str:
    return f"{kind}-{uuid.uuid4().hex}"
