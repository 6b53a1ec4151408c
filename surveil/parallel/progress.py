"""Shows the progress of parallel work as bars on standard error."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TaskID

from surveil.parallel.local_pool import Workers, cores

# The shortest time between two redraws of the bars.
_REDRAW_SECONDS = 0.1


@contextmanager
def shown_workers(processes: int | None = None, executor: str = "local") -> Iterator[Workers]:
    """Yields workers whose progress is shown if standard error is a terminal.

    They run on ``processes`` processes, by default one a core, or on Dask if ``executor`` is a
    scheduler's address.
    """
    console, tasks, last_drawn = Console(stderr=True), dict[str, TaskID](), 0.0
    # No thread redraws the bars, so that the workers can be forked.
    bars = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        auto_refresh=False,
        transient=True,
        disable=not console.is_terminal,
    )

    def show(label: str, done: int, total: int) -> None:
        nonlocal last_drawn
        if label not in tasks:
            tasks[label] = bars.add_task(label, total=total)
        bars.update(tasks[label], completed=done, total=total)
        if time.monotonic() - last_drawn > _REDRAW_SECONDS:
            last_drawn = time.monotonic()
            bars.refresh()

    with bars:
        if executor == "local":
            yield Workers(processes or cores(), show)
        else:
            from surveil.parallel.dask_executor import DaskExecutor, DaskWorkers

            with closing(DaskExecutor(executor)) as dask:
                yield DaskWorkers(progress=show, executor=dask)
