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
class Part:
    """A cluster that an alert has reported and still follows.

    figures: as in the event. whole: the cases then known everywhere in its periods.
    of_counts: it is about the number of cases, and not about what they are like.
    found: the last period in which a finding supported it.
    """

    figures: dict[str, Any]
    whole: float
    of_counts: bool
    found: int


@dataclass
class Alert:
    """One outbreak or reporting problem. The names of the fields are those of the stored JSON.

    opened: the period of its first scan. began: the first period that its findings cover.
    heard: the period that was due at its last finding, which late reports may date earlier.
    seen: the last period in which each location was part of a finding, local or region-wide.
    spotted: the last period in which each of its own locations was raised.
    everywhere: the last period in which the whole region was found or still raised.
    lingered: the last period in which the counts of any part were still raised.
    height, peaked: its greatest excess a week, and the period of that.
    strong: the last period in which it had a good part of that excess.
    parts: the clusters that it follows.
    named: the greatest excess reported in each location. peak: that of the whole region.
    told: the figures of the last event. counted: the cases then known in their window,
        or None if the alert is not about their number. corrected: for such an alert, the cases
        there that had been corrected or withdrawn by then. low: it is about too few cases.
    main, headline: the last figures of its main cluster, and the first sentence about them.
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
    everywhere: int | None = None
    height: float = 0.0
    peaked: int = 0
    strong: int = 0
    parts: list[Part] = field(default_factory=list)
    main: dict[str, Any] = field(default_factory=dict)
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
        alert = cls(**{key: state[key] for key in state.keys() & cls.__dataclass_fields__.keys()})
        alert.parts = [Part(**part) for part in state.get("parts", ())]
        if "parts" not in state and alert.kind == "cluster" and alert.told:
            alert._upgrade(state.get("whole", 0.0))
        return alert

    def _upgrade(self, whole: float) -> None:
        """Version 0.1.0 followed only the last figures, and kept ``spotted`` for reported places.

        Its ``named`` gave the locations of a region-wide rise an excess of 0.
        """
        last, wide = max(self.seen.values(), default=self.opened), self.told["region_wide"]
        self.main, self.parts = self.told, [Part(self.told, whole, self.counted is not None, last)]
        self.strong = self.peaked = max(last, self.lingered or 0)
        if wide and self.seen.keys() >= set(self.told["locations"]):
            self.everywhere = max(min(self.seen.values()), self.lingered or 0)
            self.named = {i: excess for i, excess in self.named.items() if i in self.spotted}
        else:
            lingering = dict.fromkeys(() if wide else self.told["locations"], self.lingered or 0)
            self.spotted = highest([*self.seen.items(), *lingering.items()])
            self.peak = self.peak if wide else 0.0

    def rename(self, aliases: Mapping[str, str]) -> None:
        """Follows locations whose ids have become aliases of others."""
        self.seen, self.spotted = (
            highest((aliases.get(i, i), period) for i, period in periods.items())
            for periods in (self.seen, self.spotted)
        )
        self.named = highest((aliases.get(i, i), excess) for i, excess in self.named.items())
        for part in self.parts:
            locations = [aliases.get(each, each) for each in part.figures["locations"]]
            members = zip(locations, part.figures["members"], strict=False)
            renamed = [member | {"location": location} for location, member in members]
            part.figures = part.figures | {"locations": locations, "members": renamed}

    def absorb(self, other: "Alert") -> None:
        """Takes over the places of one that merges into it."""
        self.seen = highest([*self.seen.items(), *other.seen.items()])
        self.spotted = highest([*self.spotted.items(), *other.spotted.items()])
        self.named = highest([*self.named.items(), *other.named.items()])
        self.parts += other.parts
        self.height, self.peaked = max((self.height, self.peaked), (other.height, other.peaked))
        self.strong = max(self.strong, other.strong)
        periods = [each.everywhere for each in (self, other) if each.everywhere is not None]
        self.everywhere = max(periods, default=None)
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
