"""Lists every metric. The table in docs/metrics.md is made from this file."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["counter", "gauge", "histogram"]


@dataclass(frozen=True)
class Metric:
    """This entry describes one Prometheus metric. ``text`` is its help text.

    A ``stored`` metric is read from the store at each scrape, so all instances give the same value.
    """

    name: str
    kind: Kind
    labels: tuple[str, ...]
    text: str
    stored: bool


CATALOGUE: list[Metric] = []

LABEL_VALUES = {
    "outcome": ("accepted", "rejected", "tombstone"),
    "stage": ("ingest", "commit", "scan", "delivery", "reload", "maintenance"),
    "change": ("recreated", "trimmed"),
    "cause": ("full", "locked", "unavailable"),
    "fault": ("error", "overrun"),
    "direction": ("forward", "back"),
    "kind": ("cluster", "data_quality"),
}
"""The labels that have a fixed set of values."""


def _own(name: str, kind: Kind, labels: str, text: str) -> Metric:
    """Adds to the catalogue a metric that each instance keeps for itself."""
    CATALOGUE.append(Metric(f"surveil_{name}", kind, tuple(labels.split()), text, stored=False))
    return CATALOGUE[-1]


def _stored(name: str, labels: str, text: str) -> Metric:
    """Adds to the catalogue a gauge that is read from the store at each scrape."""
    CATALOGUE.append(Metric(f"surveil_{name}", "gauge", tuple(labels.split()), text, stored=True))
    return CATALOGUE[-1]


OBSERVED = _stored("observed_cases", "stream", "Cases in the last period scanned.")
EXPECTED = _stored("expected_cases", "stream", "The forecast of that period's total.")
BEST_SCORE = _stored("best_score", "stream detector", "Score of the best cluster; 0 if none.")
BEST_RECURRENCE = _stored(
    "best_recurrence_seconds",
    "stream detector",
    "Recurrence interval of the best cluster, by the stream's history where that is long enough "
    "and else by the model; 0 if none.",
)
THRESHOLD = _stored(
    "recurrence_threshold_seconds", "stream", "The recurrence interval that an alert must reach."
)
PROBABILITY = _stored(
    "outbreak_probability",
    "stream detector",
    "The probability that an outbreak is going on, from the detectors that give one.",
)
SKIPPED = _stored("detector_skipped", "stream detector", "1 if it did not run in the last scan.")
OPEN_ALERTS = _stored("open_alerts", "stream kind", "Alerts that are open.")
ALERT = _stored(
    "alert_recurrence_seconds",
    "stream alert_id severity place start latitude longitude",
    "Recurrence interval of each open cluster alert, for the 200 rarest: the one that the "
    "threshold applies to. Its labels follow its updates, so write rules by alert_id. "
    "The position is empty where the locations have no latitude and longitude.",
)
LAST_YEAR = _stored("alerts_last_year", "stream", "Cluster alerts opened in the last year.")
BUDGET = _stored(
    "alert_budget", "stream", "Cluster alerts a year asked for; absent with a fixed threshold."
)
DATA_AGE = _stored("data_age_seconds", "stream", "Time since the newest reported period ended.")
PERIOD = _stored("period_seconds", "stream", "The length of a period, to judge the data's age by.")
LAST_SCAN = _stored(
    "last_scan_timestamp_seconds", "stream", "When the last scan succeeded; 0 if none has."
)
OUTBOX = _stored("outbox_depth", "sink", "Messages that wait for a sink.")
OUTBOX_AGE = _stored("outbox_age_seconds", "sink", "How long the oldest has waited; 0 if none.")

BUILD = _own("build_info", "gauge", "version", "Always 1.")
MESSAGES = _own("messages_total", "counter", "outcome", "Messages and rows read.")
REPORTS = _own(
    "reports_total", "counter", "stream", "Messages and rows accepted; 0 under a small-count rule."
)
SOURCE_UP = _own("source_up", "gauge", "source", "0 while the source cannot be read and stored.")
LAG = _own("consumer_lag_messages", "gauge", "", "Messages not yet read in its own partitions.")
PARTITIONS = _own("consumer_partitions", "gauge", "", "The partitions that it reads.")
REBALANCES = _own("rebalances_total", "counter", "", "Changes in the partitions that it reads.")
TOPIC_CHANGED = _own(
    "topic_changed_timestamp_seconds",
    "gauge",
    "change",
    "When the input topic was last found made again, or trimmed past the stored offset; or 0.",
)
LOST = _own("lost_messages_total", "counter", "", "Messages deleted before they were read.")
SCAN_SECONDS = _own("scan_duration_seconds", "histogram", "", "Time that scheduled scans took.")
LAST_SCAN_SECONDS = _own("last_scan_duration_seconds", "gauge", "stream", "Time the last one took.")
NEXT_SCAN = _own(
    "next_scan_timestamp_seconds",
    "gauge",
    "stream",
    "When the next scan is due. It stays in the past until that scan has succeeded.",
)
SCANS_WAITING = _own("scans_waiting", "gauge", "", "Due scans that have not begun.")
SCANS_BEHIND = _own(
    "scans_behind_total", "counter", "", "Scans begun before the sources had caught up."
)
SCAN_FAILURES = _own("scan_failures_total", "counter", "stream", "Scans that failed.")
DETECTOR_FAULTS = _own(
    "detector_faults_total",
    "counter",
    "stream fault",
    "Times that a detector raised or overran, and the scan went on without it.",
)
EXECUTOR_THREADS = _own(
    "executor_threads",
    "gauge",
    "",
    "The threads that can compute scans. 0 while a Dask cluster is out of reach or has no workers.",
)
SINK_FAILURES = _own("sink_failures_total", "counter", "sink", "Deliveries that failed.")
FAILURES = _own("failures_total", "counter", "stage", "All work that failed.")
STORE_UP = _own("store_up", "gauge", "", "0 if this scrape could not read the store.")
STORE_ERRORS = _own("store_errors_total", "counter", "cause", "Transactions that failed.")
STORE_FREE = _own("store_free_bytes", "gauge", "", "Space left on a SQLite store's disk, or NaN.")
REFUSED = _own("refused_daemons_total", "counter", "", "Second daemons refused this store.")
CLOCK_JUMPS = _own("clock_jumps_total", "counter", "direction", "Jumps of over a minute.")
CLOCK_BEHIND = _own(
    "clock_behind", "gauge", "", "1 while all work waits for a clock that is behind the store."
)
RELOAD_OK = _own("last_reload_successful", "gauge", "", "0 if the last SIGHUP was refused.")
