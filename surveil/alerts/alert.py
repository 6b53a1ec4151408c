"""An alert's state between scans, and the events that it sends."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Any, TypeVar

from surveil.config.streams import Stream
from surveil.domain.timeline import Timeline

Event = dict[str, Any]
Figure = TypeVar("Figure", int, float)

_STORED_NAMES = {
    "last_figures": "told",
    "last_period_by_location": "seen",
    "last_detected_period": "heard",
    "last_raised_by_location": "spotted",
    "last_sustained_period": "lingered",
    "reported_excess": "named",
    "reported_region_excess": "peak",
    "reported_cases": "counted",
    "reported_corrections": "corrected",
}
"""The stored JSON keeps the keys of the first release, so renaming a field needs an entry here."""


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
    """One outbreak or one reporting problem, as it stands between two scans.

    opened: the period of the scan that opened the alert.
    began: the first period that any of its findings covers.
    events: the number of events that it has sent. last_event: the kind of the newest one.
    low: the alert is about too few cases.
    last_detected_period: the period that was due at its last finding. Late reports may give that
        finding an earlier date.
    last_period_by_location: the last period in which each location was part of a finding.
    last_raised_by_location: the last period in which each of its own locations was raised.
    everywhere: the last period in which the whole region was found or still raised.
    last_sustained_period: the last period in which a part was raised without a finding.
    height, peaked: its greatest excess a week, and the period of that excess.
    strong: the last period in which it had a good part of its greatest excess.
    parts: the clusters that it follows.
    reported_excess: the greatest excess that it has reported in each location.
    reported_region_excess: the same for the whole region.
    last_figures: the figures of the last event.
    reported_cases: the cases then known in the window of those figures. It is None for an alert on
        what cases are like, which has ``reported_corrections``: the cases corrected by then.
    main, headline: the last figures of its main cluster, and the first sentence about them.
    """

    id: str
    stream: str
    opened: int
    kind: str = "cluster"
    open: bool = True
    events: int = 0
    began: int = 0
    last_detected_period: int = 0
    last_period_by_location: dict[str, int] = field(default_factory=dict)
    last_sustained_period: int | None = None
    reported_excess: dict[str, float] = field(default_factory=dict)
    last_raised_by_location: dict[str, int] = field(default_factory=dict)
    detectors: list[str] = field(default_factory=list)
    last_figures: dict[str, Any] = field(default_factory=dict)
    reported_cases: float | None = None
    reported_corrections: int | None = None
    everywhere: int | None = None
    height: float = 0.0
    peaked: int = 0
    strong: int = 0
    parts: list[Part] = field(default_factory=list)
    main: dict[str, Any] = field(default_factory=dict)
    reported_region_excess: float = 0.0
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
        """Rebuilds an alert from the store's JSON, without any fields of a later release."""
        keys = {name: _STORED_NAMES.get(name, name) for name in cls.__dataclass_fields__}
        alert = cls(**{name: state[key] for name, key in keys.items() if key in state})
        alert.parts = [Part(**part) for part in state.get("parts", ())]
        if "parts" not in state and alert.kind == "cluster" and alert.last_figures:
            alert._upgrade(state.get("whole", 0.0))
        return alert

    def stored(self) -> dict[str, Any]:
        """Returns the alert as the JSON that the store keeps."""
        return {_STORED_NAMES.get(name, name): value for name, value in asdict(self).items()}

    def _upgrade(self, whole: float) -> None:
        """Version 0.1.0 followed only the last figures, and marked only reported places as raised.

        It gave the locations of a region-wide rise an excess of 0.
        """
        last, wide = (
            max(self.last_period_by_location.values(), default=self.opened),
            self.last_figures["region_wide"],
        )
        self.main, self.parts = (
            self.last_figures,
            [Part(self.last_figures, whole, self.reported_cases is not None, last)],
        )
        self.strong = self.peaked = max(last, self.last_sustained_period or 0)
        if wide and self.last_period_by_location.keys() >= set(self.last_figures["locations"]):
            self.everywhere = max(
                min(self.last_period_by_location.values()), self.last_sustained_period or 0
            )
            self.reported_excess = {
                i: excess
                for i, excess in self.reported_excess.items()
                if i in self.last_raised_by_location
            }
        else:
            lingering = dict.fromkeys(
                () if wide else self.last_figures["locations"], self.last_sustained_period or 0
            )
            self.last_raised_by_location = highest(
                [*self.last_period_by_location.items(), *lingering.items()]
            )
            self.reported_region_excess = self.reported_region_excess if wide else 0.0

    def rename(self, aliases: Mapping[str, str]) -> None:
        """Follows locations whose ids have become aliases of others."""
        self.last_period_by_location, self.last_raised_by_location = (
            highest((aliases.get(i, i), period) for i, period in periods.items())
            for periods in (self.last_period_by_location, self.last_raised_by_location)
        )
        self.reported_excess = highest(
            (aliases.get(i, i), excess) for i, excess in self.reported_excess.items()
        )
        for part in self.parts:
            locations = [aliases.get(each, each) for each in part.figures["locations"]]
            members = zip(locations, part.figures["members"], strict=False)
            renamed = [member | {"location": location} for location, member in members]
            part.figures = part.figures | {"locations": locations, "members": renamed}

    def absorb(self, other: "Alert") -> None:
        """Takes over the places of one that merges into it."""
        self.last_period_by_location = highest(
            [*self.last_period_by_location.items(), *other.last_period_by_location.items()]
        )
        self.last_raised_by_location = highest(
            [*self.last_raised_by_location.items(), *other.last_raised_by_location.items()]
        )
        self.reported_excess = highest(
            [*self.reported_excess.items(), *other.reported_excess.items()]
        )
        self.parts += other.parts
        self.height, self.peaked = max((self.height, self.peaked), (other.height, other.peaked))
        self.strong = max(self.strong, other.strong)
        periods = [each.everywhere for each in (self, other) if each.everywhere is not None]
        self.everywhere = max(periods, default=None)
        self.reported_region_excess, self.began = (
            max(self.reported_region_excess, other.reported_region_excess),
            min(self.began, other.began),
        )

    def recount(self, stream: Stream, timeline: Timeline, now: int) -> float | None:
        """The cases now known in the window last told, unless a location has since been removed."""
        window = self._window(stream)
        return None if window is None else timeline.total(*window, now)

    def corrections(self, stream: Stream, timeline: Timeline, now: int) -> int | None:
        """Likewise, the cases there that have been corrected or withdrawn."""
        window = self._window(stream)
        return None if window is None else timeline.corrections(*window, now)

    def _window(self, stream: Stream) -> tuple[list[int], int, int] | None:
        index, locations = (
            stream.geography.index,
            self.last_figures["locations"] or stream.geography.ids,
        )
        if not all(location in index for location in locations):
            return None
        days = (date.fromisoformat(self.last_figures[end]) for end in ("start", "end"))
        first, last = map(stream.calendar.period_of, days)
        return [index[location] for location in locations], first, last

    def emit(self, event: str, as_of: date, **fields: Any) -> Event:
        """The next event: the figures last told, with these fields laid over them."""
        self.events += 1
        self.last_event, self.open = event, event in ("opened", "updated")
        # A restored store may number another event alike, and news must not pass for a repeat.
        ending = {"opened": "", "updated": f"-{self.last_figures['end']}"}.get(event, f"-{event}")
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
        return head | self.last_figures | fields
