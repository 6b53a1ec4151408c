"""Defines the state that an alert keeps between scans, and the events that an alert sends."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Any, TypeVar, cast

from surveil.config.streams import Stream
from surveil.domain.events import Event, EventType
from surveil.domain.timeline import Timeline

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
    "last_region_wide_period": "everywhere",
    "peak_weekly_excess": "height",
    "peak_period": "peaked",
    "last_strong_period": "strong",
    "main_figures": "main",
}
"""The stored key of each field of ``Alert`` whose name differs from its key.

Stored keys never change, so renaming a field needs an entry here.
"""

_STORED_PART_NAMES = {
    "region_cases": "whole",
    "is_about_counts": "of_counts",
    "last_found_period": "found",
}
"""The stored key of each field of ``Part`` whose name differs from its key."""


def max_by_location(pairs: Iterable[tuple[str, Figure]]) -> dict[str, Figure]:
    """Returns the highest value given for each location, in the order of the location ids."""
    return dict(sorted(pairs))


@dataclass
class Part:
    """A part is a cluster that an alert has reported and still follows.

    figures: the cluster's figures, with the same keys as in an event.
    region_cases: the cases of the whole region in the cluster's periods, as known when the cluster
        was reported.
    is_about_counts: the number of cases is unusual, as opposed to their characteristics.
    last_found_period: the last period in which a finding supported the cluster.
    """

    figures: dict[str, Any]
    region_cases: float
    is_about_counts: bool
    last_found_period: int

    @classmethod
    def restored(cls, state: Mapping[str, Any]) -> "Part":
        """Rebuilds a part from the store's JSON."""
        names = {key: name for name, key in _STORED_PART_NAMES.items()}
        return cls(**{names.get(key, key): value for key, value in state.items()})


@dataclass
class Alert:
    """An alert is the state of one outbreak or one reporting problem between two scans.

    opened: the period of the scan that opened the alert.
    kind: "cluster" for an outbreak, or "data_quality" for a reporting problem.
    events: the number of events sent so far.
    began: the first period that any of the alert's findings covers.
    last_detected_period: the period that was due when the last finding was made. The finding itself
        may be of an earlier period, if late reports had that period scanned again.
    last_period_by_location: the last period in which each location was part of a finding.
    last_sustained_period: the last period in which a part's counts were raised without a finding.
    reported_excess: the greatest excess reported so far in each location.
    last_raised_by_location: the last period in which the counts were raised in each location that
        belongs to the outbreak.
    detectors: the detectors that have found the outbreak, or the data-quality check.
    last_figures: the figures of the last event.
    reported_cases: the cases known at the last event in the window of ``last_figures``. It is None
        for an alert about the characteristics of cases.
    reported_corrections: for an alert about the characteristics of cases, the cases in that window
        that had been corrected by the last event. Otherwise it is None.
    last_region_wide_period: the last period in which a rise of the whole region was found or was
        still raised. It is None if there has been no such rise.
    peak_weekly_excess, peak_period: the greatest weekly excess so far, and its period.
    last_strong_period: the last period in which the weekly excess was a large enough share of the
        peak for the outbreak not to wane. See ``membership``.
    parts: the reported clusters that the alert still follows.
    main_figures: the last figures of the main cluster, which a closing event repeats.
    reported_region_excess: the greatest excess reported so far for the whole region.
    low: the alert is about too few cases.
    last_event: the kind of the newest event, such as "updated".
    headline: the first sentence of the main cluster's summary.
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
    last_region_wide_period: int | None = None
    peak_weekly_excess: float = 0.0
    peak_period: int = 0
    last_strong_period: int = 0
    parts: list[Part] = field(default_factory=list)
    main_figures: dict[str, Any] = field(default_factory=dict)
    reported_region_excess: float = 0.0
    low: bool = False
    last_event: str = ""
    headline: str = ""

    @classmethod
    def opening(cls, stream: str, period: int, cause: object, kind: str = "cluster") -> "Alert":
        """Creates an alert whose id is a hash of the stream, the period and ``cause``.

        ``cause`` must be serialisable as JSON. Equal data thus give equal ids.
        """
        origin = json.dumps([stream, period, cause])
        return cls(hashlib.sha256(origin.encode()).hexdigest()[:16], stream, period, kind)

    @classmethod
    def restored(cls, state: Mapping[str, Any]) -> "Alert":
        """Rebuilds an alert from the store's JSON, ignoring any keys of a later release."""
        keys = {name: _STORED_NAMES.get(name, name) for name in cls.__dataclass_fields__}
        alert = cls(**{name: state[key] for name, key in keys.items() if key in state})
        alert.parts = [Part.restored(part) for part in state.get("parts", ())]
        if "parts" not in state and alert.kind == "cluster" and alert.last_figures:
            alert._upgrade_from_0_1(state.get("whole", 0.0))
        return alert

    def stored(self) -> dict[str, Any]:
        """Returns the alert as the JSON that the store keeps."""
        state = _with_stored_keys(asdict(self), _STORED_NAMES)
        state["parts"] = [_with_stored_keys(part, _STORED_PART_NAMES) for part in state["parts"]]
        return state

    def _upgrade_from_0_1(self, region_cases: float) -> None:
        """Fills in the fields that an alert stored by version 0.1.0 lacks.

        That version followed only the last event's cluster, marked only reported locations as
        raised, and gave the locations of a region-wide rise an excess of 0.
        """
        figures = self.last_figures
        region_wide = figures["region_wide"]
        last_found = max(self.last_period_by_location.values(), default=self.opened)
        last_sustained = self.last_sustained_period or 0
        self.main_figures = figures
        self.parts = [Part(figures, region_cases, self.reported_cases is not None, last_found)]
        self.last_strong_period = self.peak_period = max(last_found, last_sustained)
        if region_wide and self.last_period_by_location.keys() >= set(figures["locations"]):
            self.last_region_wide_period = max(
                min(self.last_period_by_location.values()), last_sustained
            )
            self.reported_excess = {
                location: excess
                for location, excess in self.reported_excess.items()
                if location in self.last_raised_by_location
            }
        else:
            sustained = dict.fromkeys(() if region_wide else figures["locations"], last_sustained)
            self.last_raised_by_location = max_by_location(
                [*self.last_period_by_location.items(), *sustained.items()]
            )
            if not region_wide:
                self.reported_region_excess = 0.0

    def rename(self, aliases: Mapping[str, str]) -> None:
        """Replaces each location id that has become an alias with the id that it stands for."""

        def renamed(values: Mapping[str, Figure]) -> dict[str, Figure]:
            return max_by_location((aliases.get(old, old), value) for old, value in values.items())

        self.last_period_by_location = renamed(self.last_period_by_location)
        self.last_raised_by_location = renamed(self.last_raised_by_location)
        self.reported_excess = renamed(self.reported_excess)
        for part in self.parts:
            locations = [aliases.get(each, each) for each in part.figures["locations"]]
            pairs = zip(locations, part.figures["members"], strict=False)
            members = [member | {"location": location} for location, member in pairs]
            part.figures = part.figures | {"locations": locations, "members": members}

    def absorb(self, other: "Alert") -> None:
        """Takes over the locations, parts and peaks of an alert that merges into this alert."""
        self.last_period_by_location = max_by_location(
            [*self.last_period_by_location.items(), *other.last_period_by_location.items()]
        )
        self.last_raised_by_location = max_by_location(
            [*self.last_raised_by_location.items(), *other.last_raised_by_location.items()]
        )
        self.reported_excess = max_by_location(
            [*self.reported_excess.items(), *other.reported_excess.items()]
        )
        self.parts += other.parts
        self.peak_weekly_excess, self.peak_period = max(
            (self.peak_weekly_excess, self.peak_period),
            (other.peak_weekly_excess, other.peak_period),
        )
        self.last_strong_period = max(self.last_strong_period, other.last_strong_period)
        periods = [
            each.last_region_wide_period
            for each in (self, other)
            if each.last_region_wide_period is not None
        ]
        self.last_region_wide_period = max(periods, default=None)
        self.reported_region_excess = max(self.reported_region_excess, other.reported_region_excess)
        self.began = min(self.began, other.began)

    def recount(self, stream: Stream, timeline: Timeline, now: int) -> float | None:
        """Returns the cases known at ``now`` in the last event's locations and periods.

        Returns None if any of those locations has since left the geography.
        """
        window = self._reported_window(stream)
        return None if window is None else timeline.total(*window, now)

    def corrections(self, stream: Stream, timeline: Timeline, now: int) -> int | None:
        """Returns the cases corrected or withdrawn in the last event's locations and periods.

        Returns None if any of those locations has since left the geography.
        """
        window = self._reported_window(stream)
        return None if window is None else timeline.corrections(*window, now)

    def _reported_window(self, stream: Stream) -> tuple[list[int], int, int] | None:
        """Returns the last event's columns, first period and last period.

        Returns None if a location has left the geography.
        """
        index = stream.geography.index
        locations = self.last_figures["locations"] or stream.geography.ids
        if not all(location in index for location in locations):
            return None
        days = (date.fromisoformat(self.last_figures[end]) for end in ("start", "end"))
        first, last = map(stream.calendar.period_of, days)
        return [index[location] for location in locations], first, last

    def emit(self, event: EventType, as_of: date, **fields: Any) -> Event:
        """Advances the alert's state by one event, and returns that event.

        The event holds ``last_figures``, overridden by ``fields``.
        """
        self.events += 1
        self.last_event = event
        self.open = event in ("opened", "updated")
        # After a restore from backup, a different event may get the same number. The suffix keeps
        # consumers from dropping that event as a repeat.
        suffix = {"opened": "", "updated": f"-{self.last_figures['end']}"}.get(event, f"-{event}")
        head = {
            "schema_version": 1,
            "event_id": f"{self.id}-{self.events}{suffix}",
            "alert_id": self.id,
            "event": event,
            "kind": self.kind,
            "stream": self.stream,
            "as_of": str(as_of),
            "detectors": list(self.detectors),
        }
        return cast(Event, head | self.last_figures | fields)


def _with_stored_keys(fields: Mapping[str, Any], keys: Mapping[str, str]) -> dict[str, Any]:
    return {keys.get(name, name): value for name, value in fields.items()}
