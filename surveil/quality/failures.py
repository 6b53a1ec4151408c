"""Keeps a bug in one part of the review from ending the scan."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from surveil.config.streams import Stream

_log = logging.getLogger(__name__)


@contextmanager
def continue_on_error(stream: Stream, part: str, failed: set[str]) -> Iterator[None]:
    """Catches any exception from the block, logs its traceback, and adds ``part`` to ``failed``.

    The caller goes on after the block, so the block must change the caller's results only after
    everything that can fail.
    """
    try:
        yield
    except Exception:
        failed.add(part)
        fields = {"stream": stream.name, "check": part}
        _log.exception("%s failed, and the scan goes on without it", part, extra={"fields": fields})
