"""Spreads many independent pieces of work on one stream over the machine's cores."""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[str, int, int], None]
"""A callback that takes the work's label, the number of items done, and the number in all."""

# Processes are started only if the remaining items would take longer than this without them.
_MIN_PARALLEL_SECONDS = 2.0
# A process is sent about this many seconds of work at a time, but no more than so many items.
_CHUNK_SECONDS = 0.2
_MAX_CHUNK_ITEMS = 16
_work: Callable[[Any], Any]


def cores() -> int:
    """Returns the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@dataclass(frozen=True)
class Workers:
    """Workers map a function over items on up to ``processes`` processes, and report progress."""

    processes: int = 1
    progress: Progress | None = None

    def map(
        self, label: str, work: Callable[[Item], Result], items: Sequence[Item]
    ) -> list[Result]:
        """Returns ``work(item)`` for each item, in order, whatever the number of processes."""
        results: list[Result] = []
        for result in self._results(work, items):
            results.append(result)
            if self.progress:
                self.progress(label, len(results), len(items))
        return results

    def _results(self, work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        """Yields the results, working in this process until a pool proves worth starting."""
        was_worth_it = False
        for done, item in enumerate(items, 1):
            started = time.perf_counter()
            yield work(item)
            item_seconds = time.perf_counter() - started
            # The first slow piece may only have been loading kernels, which a fork inherits.
            worth_it = (
                self.processes > 1 and item_seconds * (len(items) - done) > _MIN_PARALLEL_SECONDS
            )
            if worth_it and was_worth_it:
                chunk = max(1, min(_MAX_CHUNK_ITEMS, int(_CHUNK_SECONDS / item_seconds)))
                yield from self._map_in_processes(work, items[done:], chunk)
                return
            was_worth_it = worth_it

    def _map_in_processes(
        self, work: Callable[[Item], Result], items: Sequence[Item], chunk: int
    ) -> Iterator[Result]:
        """Yields the results from a new process pool, which is forked where that is safe."""
        can_fork = sys.platform == "linux" and threading.active_count() == 1
        context = multiprocessing.get_context("fork" if can_fork else "spawn")
        pool = ProcessPoolExecutor(self.processes, context, _set_work, (work,))
        try:
            yield from pool.map(_apply_work, items, chunksize=chunk)
        finally:
            pool.shutdown(cancel_futures=True)


def _set_work(work: Callable[[Any], Any]) -> None:
    """Keeps the function in a pool's process. It holds a stream's reports, so it is sent once."""
    global _work
    _work = work


def _apply_work(item: object) -> Any:
    return _work(item)
