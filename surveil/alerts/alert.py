"""An alert's state between scans, and the events that it sends."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, TypeVar

from surveil.config.streams import Stream
from surveil.domain.timeline import Timeline

Event = dict[str, Any]
Figure = TypeVar("Figure", int, float)


def highest(pairs: Iterable[tuple[str, Figure]]) -> dict[str, Figure]:
    """The highest figure of each location, in the order of their ids."""
    return dict(sorted(pairs))


@dataclass
class Alert:
    """opened: the period of its first scan. began: the first period that its findings cover.
    heard: the period that was due at its last finding, which late reports may date earlier.
    seen: the last period in which each location was part of a finding.
    lingered: the last period without a finding in which its counts were still raised.
    told: the figures of the last event. counted: the cases then known in their window,
        or None if the alert is not about their number. corrected: for such an alert, the cases
        there that had been corrected or withdrawn by then. low: it is about too few cases.
    local_excess: that of its largest local cluster at the last event, which may have been told
        as part of a rise everywhere.
    whole: the cases then known everywhere in the periods told.
    peak: the greatest excess of its findings at any event.
    headline: the first sentence of its summary.
    named: every location told so far, with its greatest excess at any event.
    spotted: those told as part of a local cluster, with the last period in which each was in one.
    """

    id: str
    stream: str
    opened: int
    kind: str = "cluster"
    open: bool = True
    events: int = 0
    began: int = 0
    heard: int = 0
    seen: dict[str, int] = field(default_factory=dict)
    lingered: int | None = None
    named: dict[str, float] = field(default_factory=dict)
    spotted: dict[str, int] = field(default_factory=dict)
    detectors: list[str] = field(default_factory=list)
    told: dict[str, Any] = field(default_factory=dict)
    counted: float | None = None
    corrected: int | None = None
    local_excess: float | None = None
    whole: float = 0.0
    peak: float = 0.0
    low: bool = False
    last_event: str = ""
    headline: str = ""

    @classmethod
    def opening(cls, stream: str, period: int, cause: object, kind: str = "cluster") -> "Alert":
        """Its id derives from the stream, the period and ``cause``, which must suit JSON."""
        origin = json.dumps([stream, period, cause])
        return cls(hashlib.sha256(origin.encode()).hexdigest()[:16], stream, period, kind)

    @classmethod
    def restored(cls, state: Mapping[str, Any]) -> "Alert":
        """From the store, where a later release may have added fields."""
        return cls(**{key: state[key] for key in state.keys() & cls.__dataclass_fields__.keys()})

    def rename(self, aliases: Mapping[str, str]) -> None:
        """Follows locations whose ids have become aliases of others."""
        self.seen, self.spotted = (
            highest((aliases.get(i, i), period) for i, period in periods.items())
            for periods in (self.seen, self.spotted)
        )
        self.named = highest((aliases.get(i, i), excess) for i, excess in self.named.items())

    def absorb(self, other: "Alert") -> None:
        """Takes over the places of one that merges into it."""
        self.seen = highest([*self.seen.items(), *other.seen.items()])
        self.spotted = highest([*self.spotted.items(), *other.spotted.items()])
        self.named = highest([*self.named.items(), *other.named.items()])
        self.peak, self.began = max(self.peak, other.peak), min(self.began, other.began)

    def recount(self, stream: Stream, timeline: Timeline, now: int) -> float | None:
        """The cases now known in the window last told, unless a location has since been removed."""
        window = self._window(stream)
        return None if window is None else timeline.total(*window, now)

    def corrections(self, stream: Stream, timeline: Timeline, now: int) -> int | None:
        """Likewise, the cases there that have been corrected or withdrawn."""
        window = self._window(stream)
        return None if window is None else timeline.corrections(*window, now)

    def _window(self, stream: Stream) -> tuple[list[int], int, int] | None:
        index, locations = stream.geography.index, self.told["locations"] or stream.geography.ids
        if not all(location in index for location in locations):
            return None
        days = (date.fromisoformat(self.told[end]) for end in ("start", "end"))
        first, last = map(stream.calendar.period_of, days)
        return [index[location] for location in locations], first, last

    def emit(self, event: str, as_of: date, **fields: Any) -> Event:
        """The next event: the figures last told, with these fields laid over them."""
        self.events += 1
        self.last_event, self.open = event, event in ("opened", "updated")
        # A restored store may number another event alike, and news must not pass for a repeat.
        ending = {"opened": "", "updated": f"-{self.told['end']}"}.get(event, f"-{event}")
        head = {
            "schema_version": 1,
            "event_id": f"{self.id}-{self.events}{ending}",
            "alert_id": self.id,
            "event": event,
            "kind": self.kind,
            "stream": self.stream,
            "as_of": str(as_of),
            "detectors": list(self.detectors),
        }
        return head | self.told | fields
