"""Writes the logs to standard error as JSON, one object a line."""

import json
import logging
import math
from datetime import UTC, datetime

from surveil.domain.errors import InputError

# A library's logging call is let through at most once in this time.
_REPEAT_SECONDS = 60


class _JsonFormatter(logging.Formatter):
    """Formats a log record as JSON, including the ``fields`` given in its ``extra``."""

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        } | getattr(record, "fields", {})
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


class _RepeatFilter(logging.Filter):
    """Lets each logging call of a library through once a minute.

    In an outage, the Kafka client repeats the same lines many times.
    """

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name.partition(".")[0] == "surveil":
            return True
        line = record.pathname, record.lineno
        if 0 <= record.created - self._last.get(line, -math.inf) < _REPEAT_SECONDS:
            return False
        self._last[line] = record.created
        return True


def log_as_json(level: str) -> None:
    """Sends all logs to standard error as JSON. ``level`` applies to surveil's own loggers only."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter())
    handler.addFilter(_RepeatFilter())
    # Libraries stay at warning: at debug, the Kafka client logs its credentials exchange.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    # This logger warns whenever a scan has kept its thread waiting for a tenth of a second.
    logging.getLogger("kafka.net.selector").setLevel(logging.ERROR)
    logging.getLogger("surveil").setLevel(level.upper())


def log_failure(log: logging.Logger, what: str, error: BaseException, **fields: str) -> None:
    """Logs an error: on one line if its cause is outside surveil, and else with its traceback."""
    expected = isinstance(error, OSError | InputError) or type(error).__module__ == "kafka.errors"
    trace = None if expected else error
    log.error("%s: %s", what, str(error) or repr(error), exc_info=trace, extra={"fields": fields})
