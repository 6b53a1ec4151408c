"""Many independent pieces of work on one stream, spread over the machine's cores."""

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
"""Takes what is being done, how many pieces are finished, and how many there are."""

_WORTH_SECONDS = 2.0
_CHUNK_SECONDS = 0.2
_work: Callable[[Any], Any]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@dataclass(frozen=True)
class Workers:
    processes: int = 1
    progress: Progress | None = None

    def map(
        self, label: str, work: Callable[[Item], Result], items: Sequence[Item]
    ) -> list[Result]:
        """The results, in order. They do not depend on the number of processes."""
        results: list[Result] = []
        for result in self._results(work, items):
            results.append(result)
            if self.progress:
                self.progress(label, len(results), len(items))
        return results

    def _results(self, work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        """Works alone until it sees that the rest is worth starting processes for."""
        slow = False
        for done, item in enumerate(items, 1):
            started = time.perf_counter()
            yield work(item)
            each = time.perf_counter() - started
            # The first slow piece may only have been loading kernels, which a fork inherits.
            worth = self.processes > 1 and each * (len(items) - done) > _WORTH_SECONDS
            if worth and slow:
                chunk = max(1, min(16, int(_CHUNK_SECONDS / each)))
                yield from self._spread(work, items[done:], chunk)
                return
            slow = worth

    def _spread(
        self, work: Callable[[Item], Result], items: Sequence[Item], chunk: int
    ) -> Iterator[Result]:
        can_fork = sys.platform == "linux" and threading.active_count() == 1
        context = multiprocessing.get_context("fork" if can_fork else "spawn")
        pool = ProcessPoolExecutor(self.processes, context, _take_on, (work,))
        try:
            yield from pool.map(_do, items, chunksize=chunk)
        finally:
            pool.shutdown(cancel_futures=True)


def _take_on(work: Callable[[Any], Any]) -> None:
    """The work holds the stream and its reports, so each process is sent it once."""
    global _work
    _work = work


def _do(item: object) -> Any:
    return _work(item)
