"""Runs functions without side effects on a Dask cluster."""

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
# The number of items that go to a worker in one Dask task.
_ITEMS_PER_TASK = 8
# The timeout for connecting to the scheduler.
_CONNECT_SECONDS = 10
# The interval between two counts of the workers' threads.
_WATCH_SECONDS = 2
# The interval between two calls of ``check`` while a result is awaited.
_CHECK_SECONDS = 0.2


class DaskExecutor:
    """This executor maps a function over items on Dask.

    It connects on first use, and again after the scheduler was lost.
    """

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
        """Yields ``work(item)`` for each item, in order. ``check`` is called meanwhile, and may
        raise.

        ``work`` is sent to Dask once a call, and each geography in it once a connection. Both are
        sent as tasks and are not scattered, so that the scheduler can supply them again when a
        worker is lost.
        """
        pickled = _Pickler.of(work)
        with self._lock:
            client = self._connected()
            geographies = [self._geography_future(geography) for geography in pickled.geographies]
        work_future = client.submit(_itself, pickled.file.getvalue(), key=_key("work"))
        futures = [
            client.submit(
                _do, _VERSION, work_future, geographies, _Chunk(chunk), key=_key("surveil")
            )
            for chunk in (
                items[i : i + _ITEMS_PER_TASK] for i in range(0, len(items), _ITEMS_PER_TASK)
            )
        ]
        for future in futures:
            yield from self._wait_for(client, future, check)

    def watch(self, report: Callable[[int], None]) -> None:
        """Starts a thread that regularly passes the workers' number of threads to ``report``.

        The number is 0 while the scheduler is out of reach.
        """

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

    def _wait_for(self, client: Any, future: Any, check: Callable[[], None]) -> Any:
        """Returns the future's result, or raises ConnectionError if the scheduler is lost."""
        while client.status == "running":
            try:
                return future.result(timeout=_CHECK_SECONDS)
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
        """Returns a running client, connecting first if there is none."""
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
                        self._address, timeout=_CONNECT_SECONDS, set_as_default=False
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

    def _geography_future(self, geography: Geography) -> Any:
        """Returns the future that holds a geography on Dask, sending the geography if need be."""
        if geography not in self._geographies or self._geographies[geography].cancelled():
            sending = self._client.submit(pickle.loads, pickle.dumps(geography), key=_key("map"))
            self._geographies[geography] = sending
        return self._geographies[geography]


@dataclass(frozen=True, kw_only=True)
class DaskWorkers(Workers):
    """These ``Workers`` run on Dask instead of local processes. Backtests use them."""

    executor: DaskExecutor

    def _results(self, work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        return self.executor.map(work, items)


class _Chunk:
    """A chunk wraps a task's items, so that Dask does not inspect them."""

    def __init__(self, items: Sequence[Any]) -> None:
        self.items = items


class _Pickler(pickle.Pickler):
    """This pickler replaces each geography by its index in ``geographies``, to be sent apart."""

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
    """Unpickles the work on a Dask worker, and applies it to a chunk. ``sender`` is a version."""
    if sender != _VERSION:
        raise InputError(f"a Dask worker has surveil {_VERSION}, not {sender}. Install the same.")

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, position: int) -> Geography:
            return [*geographies, SINGLE_SERIES][position]

    work = Unpickler(io.BytesIO(pickled)).load()
    return [work(item) for item in chunk.items]


def _itself(value: bytes) -> bytes:
    """Returns its argument. As a task, this function places the pickled work on Dask."""
    return value


def _key(kind: str) -> str:
    """Returns a unique name for a Dask task, with ``kind`` as its prefix."""
    return f"{kind}-{uuid.uuid4().hex}"
