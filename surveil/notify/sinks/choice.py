"""Decides whether an event passes a sink's filter, and whether the event is muted."""

from collections.abc import Collection, Mapping
from typing import Any

from surveil.alerts.severity import SEVERITIES
from surveil.config.sinks import SinkSettings
from surveil.domain.events import Event
from surveil.domain.findings import clusters_in


def is_open(event: Event) -> bool:
    """Returns True if the alert is still open after this event."""
    return event["event"] in ("opened", "updated")


def passes(event: Event, sink: SinkSettings) -> bool:
    """Returns True if the event matches the sink's streams, kinds and minimum severity."""
    return (
        (not sink.streams or event["stream"] in sink.streams)
        and (not sink.kinds or event["kind"] in sink.kinds)
        and SEVERITIES.index(event["severity"]) >= SEVERITIES.index(sink.min_severity)
    )


def is_muted(event: Event, muted: Collection[str | None]) -> bool:
    """Returns True if every location that contributes to the event's clusters is muted.

    So muting a location never hides what is going on next door. None in ``muted`` mutes the whole
    stream.
    """
    return None in muted or all(_all_muted(cluster, muted) for cluster in clusters_in(event))


def _all_muted(cluster: Mapping[str, Any], muted: Collection[str | None]) -> bool:
    """Returns True if all locations that deviate in the cluster's direction are muted.

    If the cluster gives no such locations, all of its locations must be muted.
    """
    excess_by_location = {
        m["location"]: m["observed"] - m["expected"] for m in cluster.get("members", ())
    }
    direction = sum(excess_by_location.values())
    contributing = [
        location for location, excess in excess_by_location.items() if excess * direction > 0
    ]
    locations = contributing or cluster["locations"]
    return bool(locations) and all(location in muted for location in locations)
