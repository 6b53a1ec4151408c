"""Keeps a bug in one part of the review from ending the scan."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from surveil.config.streams import Stream

_log = logging.getLogger(__name__)


@contextmanager
def contained(stream: Stream, part: str, failed: set[str]) -> Iterator[None]:
    """Logs an exception from the block with its traceback, adds the part to ``failed``, and
    goes on after the block.

    The block must change its caller's results only after everything that can fail.
    """
    try:
        yield
    except Exception:
        failed.add(part)
        fields = {"stream": stream.name, "check": part}
        _log.exception("%s failed, and the scan goes on without it", part, extra={"fields": fields})
