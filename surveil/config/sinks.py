"""The settings of the places that events go to."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from surveil.config.base import File, Name, Settings


def _hides_something(threshold: int) -> int:
    if threshold in (1, 2):
        raise ValueError("a count under 1 or 2 is too easy to guess. Give 3 or more, or 0 for off.")
    return threshold


Threshold = Annotated[int, Field(ge=0, le=1000), AfterValidator(_hides_something)]


class SmallCountSettings(Settings):
    below: Threshold = 0
    """Hide counts under this, and round the others down to its multiples. 0 is off."""
    streams: dict[Name, Threshold] = Field(default_factory=dict)
    """The streams that have a threshold of their own, by name."""

    def threshold(self, stream: str) -> int:
        return self.streams.get(stream, self.below)


class JsonLinesSettings(Settings):
    type: Literal["jsonl"]
    path: File


class DeliverySettings(Settings):
    sinks: tuple[JsonLinesSettings, ...] = ()
    small_counts: SmallCountSettings = SmallCountSettings()
