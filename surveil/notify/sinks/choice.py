"""Which events a sink is to hear of."""

from collections.abc import Collection, Mapping
from typing import Any

from surveil.alerts.alert import Event
from surveil.alerts.severity import SEVERITIES
from surveil.config.sinks import SinkSettings
from surveil.domain.findings import clusters_in


def is_open(event: Event) -> bool:
    """Whether the alert is still open after this event."""
    return event["event"] in ("opened", "updated")


def passes(event: Event, sink: SinkSettings) -> bool:
    return (
        (not sink.streams or event["stream"] in sink.streams)
        and (not sink.kinds or event["kind"] in sink.kinds)
        and SEVERITIES.index(event["severity"]) >= SEVERITIES.index(sink.min_severity)
    )


def is_muted(event: Event, muted: Collection[str | None]) -> bool:
    """Whether every location that adds to its clusters is muted. None stands for the stream.

    A mute so never hides what is going on next door.
    """
    return None in muted or all(_all_muted(cluster, muted) for cluster in clusters_in(event))


def _all_muted(cluster: Mapping[str, Any], muted: Collection[str | None]) -> bool:
    gaps = {m["location"]: m["observed"] - m["expected"] for m in cluster.get("members", ())}
    direction = sum(gaps.values())
    adding = [location for location, gap in gaps.items() if gap * direction > 0]
    locations = adding or cluster["locations"]
    return bool(locations) and all(location in muted for location in locations)
