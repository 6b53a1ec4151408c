"""Sends events to Prometheus Alertmanager."""

from collections.abc import Callable, Iterable
from typing import Any

import orjson

from surveil.config.sinks import AlertmanagerSettings
from surveil.domain.events import Event
from surveil.domain.periods import SECOND, to_datetime
from surveil.notify.sinks.choice import is_open
from surveil.notify.sinks.prose import headline, listed_locations, one_line, rarity
from surveil.notify.sinks.transport import Endpoint

_NAMES = {"cluster": "SurveilCluster", "data_quality": "SurveilDataQuality"}
_ANNOTATED = ("severity", "event", "event_id", "start", "end", "observed", "merged_into")
# A test alert ends after this long.
_TEST_SECONDS = 300
# A closed alert's end is set this far back. Alertmanager ignores an end that lies ahead by its own
# clock, and keeps the later end that it had.
_SKEW_SECONDS = 60


class AlertmanagerSink:
    """This sink posts each event as an Alertmanager alert.

    Alertmanager identifies an alert by its labels, and forgets it on a restart. So details go in
    annotations, and open alerts are sent again at intervals.
    """

    def __init__(self, settings: AlertmanagerSettings, clock: Callable[[], int]) -> None:
        self._settings, self._clock = settings, clock
        self._endpoint = Endpoint(settings, "/api/v2/alerts")

    def send(self, messages: Iterable[tuple[str, bytes]]) -> None:
        self._endpoint.post(orjson.dumps([self._alert(orjson.loads(body)) for _, body in messages]))

    def _alert(self, event: Event) -> dict[str, Any]:
        """Returns the Alertmanager alert for an event. A final event gets an end in the past."""
        name, seconds = _NAMES[event["kind"]], self._settings.lifetime
        if event.get("test"):
            name, seconds = "SurveilTest", _TEST_SECONDS
        elif not is_open(event):
            seconds = -_SKEW_SECONDS
        now = self._clock()
        ends = now + round(seconds * SECOND)
        identity = {key: event[key] for key in ("alert_id", "stream", "kind")}
        annotations = {key: event.get(key) for key in _ANNOTATED} | {
            "summary": headline(event),
            "description": event["summary"],
            "locations": listed_locations(event),
            "expected": event["expected"] and round(event["expected"], 1),
            "rarity": rarity(event),
        }
        return {
            "labels": {"alertname": name} | identity | self._settings.labels,
            "annotations": {k: one_line(str(v)) for k, v in annotations.items() if v is not None},
            # Of the starts that it is sent for an alert, Alertmanager keeps the earliest.
            "startsAt": to_datetime(min(now, ends)),
            "endsAt": to_datetime(ends),
            "generatorURL": event["url"],
        }
